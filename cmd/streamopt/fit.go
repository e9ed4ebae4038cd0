package main

import (
	"context"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/finite"
	"github.com/streamopt/streamopt/internal/logging"
)

func fitCommand(ctx context.Context, args []string) error {
	c, err := config.ParseFit(args)
	if err != nil {
		return err
	}
	tuneCollector()
	return finite.Run(ctx, c, logging.New(c.Log))
}
