package main

import (
	"context"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func runCommand(ctx context.Context, args []string) error {
	c, err := config.ParseRun(args)
	if err != nil {
		return err
	}
	tuneCollector()
	return daemon.Run(ctx, c, logging.New(c.Log))
}
