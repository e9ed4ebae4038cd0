package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/logging"
	"github.com/streamopt/streamopt/internal/score"
)

func scoreCommand(ctx context.Context, args []string) error {
	c, err := config.ParseScore(args)
	if err != nil {
		return err
	}
	return score.Run(ctx, c, os.Stdout, logging.New(c.Log))
}
