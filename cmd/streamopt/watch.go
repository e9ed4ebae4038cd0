package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/logging"
	"github.com/streamopt/streamopt/internal/watch"
)

func watchCommand(ctx context.Context, args []string) error {
	c, err := config.ParseWatch(args)
	if err != nil {
		return err
	}
	return watch.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
