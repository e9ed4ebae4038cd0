package main

import (
	"context"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/internal/logging"
)

func runCommand(ctx context.Context, args []string) error {
	c, err := config.ParseRun(args)
	if err != nil {
		return err
	}
	tuneCollector()
	return daemon.Run(ctx, c, logging.New(c.Log))
}
