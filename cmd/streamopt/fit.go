package main

import (
	"context"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/fit"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func fitCommand(ctx context.Context, args []string) error {
	c, err := config.ParseFit(args)
	if err != nil {
		return err
	}
	tuneCollector()
	return fit.Run(ctx, c, logging.New(c.Log))
}
