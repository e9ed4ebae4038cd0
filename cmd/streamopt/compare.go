package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/compare"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func compareCommand(ctx context.Context, args []string) error {
	c, err := config.ParseCompare(args)
	if err != nil {
		return err
	}
	return compare.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
