package config

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// Demo holds the settings of the demo command.
type Demo struct {
	// Run lacks the broker, the topics and the checkpoint directory, which
	// the demo supplies.
	Run Run
	// Duration is zero to run until interrupted.
	Duration time.Duration
	Dim      int
	// Rate is in samples a second, of the machine that moves.
	Rate int
	// Machines above 1 makes a fleet, with alarms.
	Machines int
}

var demoPage = page{
	name:    "demo",
	summary: "Watch the daemon track a few machines: one moves, and a sensor of another fails. The broker, the machines and the dashboard run inside this process, on loopback, and nothing is left behind.",
	usage:   "[flags]",
	example: `
streamopt demo
streamopt demo --memory all --duration 30s   # see what never forgetting costs`,
	first: []string{"duration", "memory", "algorithm", "rank", "http"},
}

// ParseDemo reads the settings of the demo command.
func ParseDemo(args []string) (*Demo, error) {
	c := new(Demo)
	run, model := &c.Run, &c.Run.Model

	// The flags of run that the demo does not offer keep their defaults.
	all := newParser(runPage, &run.Log)
	run.registerOutput(all)
	run.registerRecovery(all)
	run.registerAlarms(all)
	model.register(all)
	model.registerStream(all)

	p := newParser(demoPage, &run.Log)
	p.group("Stream",
		duration(&c.Duration, "duration", 0, 0, 365*24*time.Hour, "stop after this long; 0 runs until Ctrl-C"),
		integer(&c.Dim, "dim", 40, 2, 1000, "the number of features"),
		integer(&c.Rate, "rate", 1000, 1, 100_000, "samples a second of the machine that moves"),
		integer(&c.Machines, "machines", 4, 1, 100, "how many; 1 is the moving one alone, without keys or alarms, and is the default with --output or --trace"),
	)
	p.group("Model", all.options["rank"], all.options["memory"])
	p.group("Output", all.options["output"], all.options["trace"])
	for _, g := range all.groups {
		if g.title == optimizerGroup {
			p.group(g.title, g.options...)
		}
	}
	run.HTTP.register(p, ":0")
	p.checks = append(p.checks, all.checks...)
	p.check(func() error {
		if !p.given("machines") && (run.Output != "" || run.Trace != "") {
			c.Machines = 1
		}
		if c.Machines > 1 && run.Trace != "" {
			return errors.New("--trace follows one optimiser, so it needs --machines 1")
		}
		model.Rank = cmp.Or(model.Rank, min(5, c.Dim/2))
		if 2*model.Rank > c.Dim {
			return fmt.Errorf("a subspace of --rank %d needs --dim %d or more to turn in", model.Rank, 2*model.Rank)
		}
		return nil
	})
	return c, p.parse(args)
}
