package config

import (
	"cmp"
	"errors"
	"math"
	"strings"
)

// Inspect holds the settings of the inspect command.
type Inspect struct {
	// CheckpointDir is a directory or one file in it. If it and
	// CheckpointTopic are empty, Name selects the default directory.
	CheckpointDir   string
	CheckpointTopic string
	Cluster         Cluster
	Name            string
	// Key selects one model of a fleet.
	Key string
	// Partition selects one partition of a group; nil means the merged state.
	Partition *int32
	JSON      bool
	Log       Log

	// Input is the file or topic to look at, and Records says that it is meant
	// even if a checkpoint could be.
	Input    Input
	Records  bool
	Matrices bool
	// Samples is how many of the first to show.
	Samples int
	// Flags repeats those of the command line that run needs for the same input.
	Flags []string
}

var inspectPage = page{
	name: "inspect",
	summary: "Show how a file or a topic would be read, and the run command for it; or print the checkpoint that run would resume from. " +
		"It changes nothing, and the daemon may be running.",
	usage: "(--input FILE | DIR | CHECKPOINT | --name NAME | --brokers HOST:PORT (--topic NAME | --group NAME | --checkpoint-topic NAME)) [flags]",
	example: `
streamopt inspect --input readings.csv
streamopt inspect --brokers localhost:9092 --topic sensors
streamopt inspect --name sensors
streamopt inspect /var/lib/streamopt/sensors --json
streamopt inspect --brokers localhost:9092 --group trackers`,
}

// ParseInspect reads the settings of the inspect command.
func ParseInspect(args []string) (*Inspect, error) {
	c := new(Inspect)
	p := newParser(inspectPage, &c.Log)
	var group string
	var partition int32
	c.registerInput(p)
	p.group("Checkpoint",
		text(&c.CheckpointDir, "checkpoint-dir", "DIR", "", "the directory given to run, or one file in it; the same as a bare argument"),
		text(&c.CheckpointTopic, "checkpoint-topic", "NAME", "", "the checkpoint topic given to run"),
		text(&group, "group", "NAME", "", "look in the default checkpoint topic of this group"),
		integer(&partition, "partition", 0, 0, math.MaxInt32, "print this partition's own checkpoint in place of the group's merged one"),
		text(&c.Name, "name", "NAME", "", "the model's name: it selects the default directory, or one of several models in a checkpoint topic"),
		text(&c.Key, "key", "KEY", "", "print the model of this key, from a checkpoint of run --by"),
		boolean(&c.JSON, "json", false, "print JSON, with the whole iterate, on a terminal too; a pipe always gets it"),
	)
	c.Cluster.register(p)
	c.Input.Registry.register(p)
	typed := recordValues(p)
	p.operand = "checkpoint-dir"
	p.check(func() error {
		c.Flags = c.repeatFlags(p, typed)
		if c.Input.File+c.Input.Topic != "" {
			c.Name = cmp.Or(c.Name, c.Input.defaultName())
		}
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

func (c *Inspect) registerInput(p *parser) {
	c.Input.registerFile(p)
	c.Input.registerKey(p)
	c.Input.Start, c.Input.OnDataLoss = Earliest, ContinueOnDataLoss
	p.group("Input",
		text(&c.Input.Topic, "topic", "NAME", "", "look at this topic's first records, or at the checkpoint named after it if there is one"),
		boolean(&c.Records, "records", false, "look at the records even then; any flag that says how to read them does the same"),
		integer(&c.Samples, "samples", 5, 1, 10_000, "how many samples to show"),
		boolean(&c.Matrices, "matrices", false, "a nested JSON array is one matrix, for --problem karcher, and not a list of samples"),
	)
}

// recordValues keeps what each option is set to, as it was written.
func recordValues(p *parser) map[string][]string {
	values := map[string][]string{}
	for name, o := range p.options {
		set := o.set
		o.set = func(s string) error {
			values[name] = append(values[name], s)
			return set(s)
		}
	}
	return values
}

// repeatFlags spells the flags of the command line again, for run. Secrets are
// never among them. It sets Records if one of them says how to read records.
func (c *Inspect) repeatFlags(p *parser, values map[string][]string) (flags []string) {
	reading := newParser(inspectPage, new(Log))
	new(Inspect).registerInput(reading)
	for _, g := range p.groups {
		for _, o := range g.options {
			if p.origins[o.name] != "--"+o.name || (g.title == "Checkpoint" && o.name != "name") {
				continue
			}
			c.Records = c.Records || (reading.options[o.name] != nil && o.name != "topic" && o.name != "records")
			for _, value := range values[o.name] {
				switch {
				case o.name == "records" || o.name == "samples" || o.name == "matrices":
				case o.placeholder == "":
					flags = append(flags, strings.TrimSuffix("--"+o.name+"="+value, "=true"))
				default:
					flags = append(flags, "--"+o.name, value)
				}
			}
		}
	}
	if c.Matrices {
		flags = append(flags, "--problem", "karcher")
	}
	if p.origins["config"] == "--config" {
		flags = append(flags, "--config", p.file)
	}
	return flags
}

func (c *Inspect) check() error {
	switch inTopic := c.CheckpointTopic != ""; {
	case c.Records && c.Input.File == "" && (c.Input.Topic == "" || len(c.Cluster.Brokers) == 0):
		return errors.New("say which records: --input FILE, or --brokers and --topic")
	case c.Records && c.Input.File != "" && c.Input.Topic != "":
		return errors.New("give --topic or --input, not both")
	case c.Records:
		return nil
	case inTopic && c.CheckpointDir != "":
		return errors.New("give a directory or a checkpoint topic, not both")
	case inTopic && len(c.Cluster.Brokers) == 0:
		return errors.New("--group and --checkpoint-topic need --brokers")
	case !inTopic && c.Partition != nil:
		return errors.New("--partition needs --group or --checkpoint-topic")
	case !inTopic && c.CheckpointDir == "" && c.Name == "":
		return errors.New("say which checkpoint: a directory, --name, --group or --checkpoint-topic; or which records: --input, or --brokers and --topic")
	}
	return nil
}
