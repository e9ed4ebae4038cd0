package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/score"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func scoreCommand(ctx context.Context, args []string) error {
	c, err := config.ParseScore(args)
	if err != nil {
		return err
	}
	return score.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
