package main

import (
	"context"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/produce"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

func produceCommand(ctx context.Context, args []string) error {
	c, err := config.ParseProduce(args)
	if err != nil {
		return err
	}
	return produce.Run(ctx, c, logging.New(c.Log))
}
