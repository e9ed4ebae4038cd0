package config

import (
	"cmp"
	"errors"
	"math"
)

// Inspect holds the settings of the inspect command.
type Inspect struct {
	// CheckpointDir is a directory or one file in it. If it and
	// CheckpointTopic are empty, Name selects the default directory.
	CheckpointDir   string
	CheckpointTopic string
	Cluster         Cluster
	Name            string
	// Partition selects one partition of a group; nil means the merged state.
	Partition *int32
	JSON      bool
	Log       Log
}

var inspectPage = page{
	name:    "inspect",
	summary: "Print the checkpoint that run would resume from. It changes nothing, and the daemon may be running.",
	usage:   "(DIR | FILE | --name NAME | --brokers HOST:PORT (--group NAME | --checkpoint-topic NAME)) [flags]",
	example: `
streamopt inspect --name sensors
streamopt inspect /var/lib/streamopt/sensors --json
streamopt inspect --brokers localhost:9092 --group trackers`,
}

// ParseInspect reads the settings of the inspect command.
func ParseInspect(args []string) (*Inspect, error) {
	c := new(Inspect)
	p := newParser(inspectPage, &c.Log)
	var topic, group string
	var partition int32
	p.group("Checkpoint",
		text(&c.CheckpointDir, "checkpoint-dir", "DIR", "", "the directory given to run, or one file in it; the same as a bare argument"),
		text(&c.CheckpointTopic, "checkpoint-topic", "NAME", "", "the checkpoint topic given to run"),
		text(&group, "group", "NAME", "", "look in the default checkpoint topic of this group"),
		integer(&partition, "partition", 0, 0, math.MaxInt32, "print this partition's own checkpoint in place of the group's merged one"),
		text(&c.Name, "name", "NAME", "", "the model's name: it selects the default directory, or one of several models in a checkpoint topic"),
		text(&topic, "topic", "NAME", "", "the same, for a model that is named after its topic"),
		boolean(&c.JSON, "json", false, "print JSON, with the whole iterate, on a terminal too; a pipe always gets it"),
	)
	c.Cluster.register(p)
	p.operand = "checkpoint-dir"
	p.check(func() error {
		c.Name = cmp.Or(c.Name, topic)
		if group != "" {
			c.CheckpointTopic = cmp.Or(c.CheckpointTopic, groupTopic(group))
		}
		if p.given("partition") {
			c.Partition = &partition
		}
		return c.check()
	})
	return c, p.parse(args)
}

func (c *Inspect) check() error {
	switch inTopic := c.CheckpointTopic != ""; {
	case inTopic && c.CheckpointDir != "":
		return errors.New("give a directory or a checkpoint topic, not both")
	case inTopic && len(c.Cluster.Brokers) == 0:
		return errors.New("--group and --checkpoint-topic need --brokers")
	case !inTopic && c.Partition != nil:
		return errors.New("--partition needs --group or --checkpoint-topic")
	case !inTopic && c.CheckpointDir == "" && c.Name == "":
		return errors.New("say which checkpoint: a directory, --name, --group or --checkpoint-topic")
	}
	return nil
}
