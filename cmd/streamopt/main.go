// Command streamopt tracks the principal components, a low-rank model or the
// mean covariance of a stream of samples. Run it with --help for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/suggest"
)

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	option.Respell(settings.Flags)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	err := dispatch(ctx, os.Args[1:])
	if ctx.Err() != nil && (errors.Is(err, context.Canceled) || errors.Is(err, context.Cause(ctx))) {
		err = nil
	}
	os.Exit(report(err))
}

func dispatch(ctx context.Context, args []string) error {
	if len(args) == 0 {
		fmt.Fprintln(os.Stderr, overview())
		return &config.UsageError{Err: errors.New("no command given")}
	}
	name, args := args[0], args[1:]
	switch name {
	case "--version":
		name = "version"
	case "help", "--help", "-h":
		if len(args) == 0 {
			return &config.HelpError{Text: overview()}
		}
		name, args = args[0], []string{"--help"}
	}
	var names []string
	for _, c := range commands {
		if c.name == name {
			return c.run(ctx, args)
		}
		names = append(names, c.name)
	}
	hint := ""
	if strings.HasPrefix(name, "-") {
		hint = "; the command comes before its flags"
	} else if nearest, ok := suggest.Nearest(name, names); ok {
		hint = "; did you mean " + nearest + "?"
	}
	return &config.UsageError{Err: fmt.Errorf("unknown command %q%s", name, hint)}
}

// report tells the user how a command ended, and returns the exit status.
func report(err error) int {
	if err == nil {
		return exitDone
	}
	if help, ok := errors.AsType[*config.HelpError](err); ok {
		fmt.Print(help.Text)
		return exitDone
	}
	fmt.Fprintln(os.Stderr, "streamopt:", logging.Printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	if usage, ok := errors.AsType[*config.UsageError](err); ok {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", strings.TrimSpace("streamopt "+usage.Command))
		return exitUsage
	}
	return exitFailed
}

func overview() string {
	var b strings.Builder
	b.WriteString(`streamopt keeps the principal components of a Kafka topic or a file up to date.

Usage:
  streamopt COMMAND [flags]

Example:
  streamopt demo
  streamopt run --brokers localhost:9092 --topic sensors --sink-topic sensors-pca --rank 5

Commands:
`)
	for _, c := range commands {
		fmt.Fprintf(&b, "  %-9s %s\n", c.name, c.summary)
	}
	b.WriteString("\n'streamopt COMMAND --help' lists a command's flags.\n")
	return b.String()
}
