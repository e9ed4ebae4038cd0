package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/compare"
	"github.com/streamopt/streamopt/internal/logging"
)

func compareCommand(ctx context.Context, args []string) error {
	c, err := config.ParseCompare(args)
	if err != nil {
		return err
	}
	return compare.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
