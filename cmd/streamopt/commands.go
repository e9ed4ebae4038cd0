package main

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/compare"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/demo"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/fit"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/inspect"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/produce"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/score"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/watch"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/broker"
)

// A command's context ends at the first SIGINT or SIGTERM. It then winds up
// and returns nil or the context's error; both exit with status 0.
type command struct {
	name    string
	summary string
	run     func(ctx context.Context, args []string) error
}

var commands = []command{
	{"run", "the daemon: samples in, checkpoints and iterates out", parseThen(config.ParseRun, runDaemon)},
	{"demo", "watch it track a moving stream, with nothing to set up", parseThen(config.ParseDemo, demo.Run)},
	{"watch", "follow published iterates", parseThen(config.ParseWatch, runWatch)},
	{"score", "apply published iterates to samples", parseThen(config.ParseScore, runScore)},
	{"fit", "optimise over a whole file, and print one iterate", parseThen(config.ParseFit, runFit)},
	{"compare", "run several algorithms on one problem, for a table and a plot", parseThen(config.ParseCompare, runCompare)},
	{"inspect", "show how an input is read, or print a checkpoint", parseThen(config.ParseInspect, runInspect)},
	{"broker", "serve the Kafka protocol on this machine, for trying things", parseThen(config.ParseBroker, runBroker)},
	{"produce", "replay a file into a topic", parseThen(config.ParseProduce, runProduce)},
	{"version", "print the version", printVersion},
}

// parseThen makes a command that reads its settings, and runs if they are sound.
func parseThen[Settings any](parse func([]string) (Settings, error), run func(context.Context, Settings) error) func(context.Context, []string) error {
	return func(ctx context.Context, args []string) error {
		c, err := parse(args)
		if err != nil {
			return err
		}
		return run(ctx, c)
	}
}

func runDaemon(ctx context.Context, c *config.Run) error {
	tuneCollector(len(c.Input.By) > 0)
	return daemon.Run(ctx, c, logging.New(c.Log))
}

func runWatch(ctx context.Context, c *config.Watch) error {
	return watch.Run(ctx, c, os.Stdout, logging.New(c.Log))
}

func runScore(ctx context.Context, c *config.Score) error {
	return score.Run(ctx, c, os.Stdout, logging.New(c.Log))
}

func runFit(ctx context.Context, c *config.Fit) error {
	tuneCollector(false)
	return fit.Run(ctx, c, logging.New(c.Log))
}

func runCompare(ctx context.Context, c *config.Compare) error {
	return compare.Run(ctx, c, os.Stdout, logging.New(c.Log))
}

func runInspect(ctx context.Context, c *config.Inspect) error {
	return inspect.Run(ctx, c, os.Stdout, logging.New(c.Log))
}

func runProduce(ctx context.Context, c *config.Produce) error {
	return produce.Run(ctx, c, logging.New(c.Log))
}

func printVersion(context.Context, []string) error {
	fmt.Printf("streamopt %s %s %s/%s\n", monitor.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return nil
}

func runBroker(ctx context.Context, c *config.Broker) error {
	log := logging.New(c.Log)
	options := broker.Options{Listen: c.Listen, DataDir: c.DataDir, Logger: log}
	var names []string
	for _, topic := range c.Topics {
		options.Topics = append(options.Topics, broker.Topic{Name: topic.Name, Partitions: topic.Partitions})
		names = append(names, topic.Name)
	}
	b, err := broker.Start(options)
	if err != nil {
		return err
	}
	defer b.Close()
	log.Info("the broker is listening", zap.String("address", b.Addr()), zap.Strings("topics", names))
	<-ctx.Done()
	return nil
}
