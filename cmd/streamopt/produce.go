package main

import (
	"context"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/logging"
	"github.com/streamopt/streamopt/internal/replay"
)

func produceCommand(ctx context.Context, args []string) error {
	c, err := config.ParseProduce(args)
	if err != nil {
		return err
	}
	return replay.Run(ctx, c, logging.New(c.Log))
}
