package main

import (
	"context"
	"os"
	"runtime/debug"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/internal/logging"
)

func runCommand(ctx context.Context, args []string) error {
	c, err := config.ParseRun(args)
	if err != nil {
		return err
	}
	if os.Getenv("GOGC") == "" { // the heap is mostly numbers, so a tighter one costs the collector little
		debug.SetGCPercent(50)
	}
	return daemon.Run(ctx, c, logging.New(c.Log))
}
