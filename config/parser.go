package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// A parser gathers one command's options, fills them from the three sources
// and runs the checks that involve more than one option.
type parser struct {
	page    page
	groups  []group
	options map[string]*option
	checks  []func() error
	// origins names, for each option that was set, where: "--rank",
	// "STREAMOPT_RANK" or "run.yaml:3: rank".
	origins map[string]string
	// operand is the option that a bare argument sets, if any.
	operand string

	log  *Log
	file string
}

type group struct {
	title   string
	options []*option
}

// newParser starts a command. Every command takes --config and the log flags.
func newParser(page page, log *Log) *parser {
	return &parser{page: page, log: log, options: map[string]*option{}, origins: map[string]string{}}
}

// group adds options under a heading of the help page. Headings keep the
// order of their first use.
func (p *parser) group(title string, options ...*option) {
	for _, o := range options {
		p.options[o.name] = o
	}
	i := slices.IndexFunc(p.groups, func(g group) bool { return g.title == title })
	if i < 0 {
		i, p.groups = len(p.groups), append(p.groups, group{title: title})
	}
	p.groups[i].options = append(p.groups[i].options, options...)
}

// check adds a rule that runs, in order, once every option has its value.
func (p *parser) check(rule func() error) { p.checks = append(p.checks, rule) }

// given reports whether any of the three sources set the option.
func (p *parser) given(name string) bool { return p.origins[name] != "" }

func (p *parser) parse(args []string) error {
	p.group("General", text(&p.file, "config", "FILE", "", "read settings from this YAML file, keyed by flag name"))
	p.log.register(p)

	err := p.fill(args)
	switch {
	case errors.Is(err, pflag.ErrHelp):
		return &HelpError{Text: p.help()}
	case err != nil && p.log.Warning != "":
		// The warning may be the cause, and will not be logged.
		return &UsageError{Command: p.page.name, Err: fmt.Errorf("%w; %s", err, p.log.Warning)}
	case err != nil:
		return &UsageError{Command: p.page.name, Err: err}
	}
	return nil
}

// fill reads the strongest source first; the weaker ones skip what is set.
func (p *parser) fill(args []string) error {
	if err := p.readFlags(args); err != nil {
		return err
	}
	for _, step := range append([]func() error{p.readEnvironment, p.readFile}, p.checks...) {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) readFlags(args []string) error {
	flags := pflag.NewFlagSet(p.page.name, pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Usage = func() {}
	for name, o := range p.options {
		flags.String(name, "", "")
		if o.placeholder == "" {
			flags.Lookup(name).NoOptDefVal = "true"
		}
	}
	var refused error // kept aside because pflag rewords what it is handed
	err := flags.ParseAll(args, func(f *pflag.Flag, value string) error {
		if refused == nil {
			refused = p.setFlag(p.options[f.Name], value)
		}
		return nil
	})
	if errors.Is(err, pflag.ErrHelp) {
		return err
	}
	if refused != nil {
		return refused
	}
	if err != nil {
		return p.explain(err)
	}
	return p.readOperands(flags.Args())
}

func (p *parser) setFlag(o *option, value string) error {
	if o.secret {
		return fmt.Errorf("--%s would show in the list of processes; set %s instead", o.name, variable(o.name))
	}
	if name, ok := strings.CutPrefix(value, "--"); ok && p.options[name] != nil {
		return fmt.Errorf("--%s needs a value, but %s follows it", o.name, value)
	}
	return p.set(o, "--"+o.name, value)
}

func (p *parser) explain(err error) error {
	if missing, ok := errors.AsType[*pflag.ValueRequiredError](err); ok {
		return fmt.Errorf("--%s needs a value", missing.GetSpecifiedName())
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	typed, dashes := unknown.GetSpecifiedName(), "--"
	if short := unknown.GetSpecifiedShortnames(); short != "" {
		typed, _, _ = strings.Cut(short, "=")
		dashes = "-"
	}
	if name, ok := strings.CutPrefix(typed, "no-"); ok && p.options[name] != nil && p.options[name].placeholder == "" {
		return fmt.Errorf("unknown flag --%s; did you mean --%s=false?", typed, name)
	}
	return fmt.Errorf("unknown flag %s%s%s", dashes, typed, p.hint("--", typed))
}

func (p *parser) readOperands(operands []string) error {
	if len(operands) > 0 && p.operand != "" && !p.given(p.operand) {
		if err := p.setFlag(p.options[p.operand], operands[0]); err != nil {
			return err
		}
		operands = operands[1:]
	}
	if len(operands) == 0 {
		return nil
	}
	hint := ""
	if operands[0] == "true" || operands[0] == "false" {
		hint = "; a switch takes its value after an equals sign, as in --center=false"
	} else if p.options["input"] != nil && !p.given("input") {
		hint = "; to read a file, put --input before it"
	}
	return fmt.Errorf("unexpected argument %q%s", operands[0], hint)
}

func (p *parser) readEnvironment() error {
	for _, name := range p.names() {
		// Templates often leave a variable defined but empty.
		if value := os.Getenv(variable(name)); value != "" && !p.given(name) {
			if err := p.set(p.options[name], variable(name), value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *parser) set(o *option, origin, value string) error {
	if err := o.set(value); err != nil {
		return fmt.Errorf("%s: %q is %w", origin, value, err)
	}
	p.origins[o.name] = origin
	return nil
}

func (p *parser) names() []string { return slices.Sorted(maps.Keys(p.options)) }

func variable(name string) string {
	return "STREAMOPT_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}
