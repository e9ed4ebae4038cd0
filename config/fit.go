package config

import (
	"cmp"
	"errors"
)

// Fit holds the settings of the fit command.
type Fit struct {
	Input Input
	Model Model
	Log   Log

	// Name is the iterate's name, and Output its file; empty means standard output.
	Name   string
	Output string
	Trace  string

	// Restart runs the scheme that halves ε from stage to stage.
	Restart bool
	// MaxPasses bounds the work; 0 leaves it to the algorithm.
	MaxPasses float64
}

var fitPage = page{
	name:    "fit",
	summary: "Optimise over a whole file until converged, and print one iterate.",
	usage:   "--input FILE [flags]",
	example: `
streamopt fit --input history.csv --rank 5 --output start.json
streamopt run --brokers localhost:9092 --topic sensors --rank 5 --init start.json`,
	first: []string{"input", "rank", "problem", "standardize", "output"},
}

// ParseFit reads the settings of the fit command.
func ParseFit(args []string) (*Fit, error) {
	c := new(Fit)
	p := newParser(fitPage, &c.Log)
	c.Model.register(p, "sd", "cg")
	p.group(optimizerGroup,
		boolean(&c.Restart, "restart", false, "run in stages that each halve ε, the paper's scheme for gradient-dominated problems"),
		number(&c.MaxPasses, "max-passes", 0, tiny, huge, "stop after this many gradient evaluations per sample; by default 2000, and 30 for sgd"),
	)
	p.group("Output",
		text(&c.Output, "output", "FILE", "", "append the iterate to this file instead of printing it"),
		text(&c.Name, "name", "NAME", "", "the model's name; by default the file's"),
		text(&c.Trace, "trace", "FILE", "", "write a JSON line per epoch of the optimiser to this file"),
	)
	c.Input.registerFile(p)
	p.check(func() error {
		if c.Input.File == "" {
			return errors.New("say where the samples are: --input FILE")
		}
		c.Name = cmp.Or(c.Name, c.Input.defaultName())
		return checkName(c.Name)
	})
	return c, p.parse(args)
}
