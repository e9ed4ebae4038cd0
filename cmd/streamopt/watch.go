package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/watch"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func watchCommand(ctx context.Context, args []string) error {
	c, err := config.ParseWatch(args)
	if err != nil {
		return err
	}
	return watch.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
