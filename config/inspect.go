package config

import "errors"

// Inspect holds the settings of the inspect command.
type Inspect struct {
	// CheckpointDir is a directory or one file in it. If it is empty, Name
	// selects the default directory.
	CheckpointDir string
	Name          string
	JSON          bool
	Log           Log
}

var inspectPage = page{
	name:    "inspect",
	summary: "Print the checkpoint that run would resume from. It changes nothing, and the daemon may be running.",
	usage:   "(DIR | FILE | --name NAME) [flags]",
	example: `
streamopt inspect --name sensors
streamopt inspect /var/lib/streamopt/sensors --json`,
}

// ParseInspect reads the settings of the inspect command.
func ParseInspect(args []string) (*Inspect, error) {
	c := new(Inspect)
	p := newParser(inspectPage, &c.Log)
	var topic string
	p.group("Checkpoint",
		text(&c.CheckpointDir, "checkpoint-dir", "DIR", "", "the directory given to run, or one file in it; the same as a bare argument"),
		text(&c.Name, "name", "NAME", "", "look in the default directory of the model of this name"),
		text(&topic, "topic", "NAME", "", "the same, for a model that is named after its topic"),
		boolean(&c.JSON, "json", false, "print JSON, with the whole iterate, on a terminal too; a pipe always gets it"),
	)
	p.operand = "checkpoint-dir"
	p.check(func() error {
		if c.Name == "" {
			c.Name = topic
		}
		if c.CheckpointDir == "" && c.Name == "" {
			return errors.New("say which checkpoint: a directory, or --name")
		}
		return nil
	})
	return c, p.parse(args)
}
