package main

import (
	"context"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/demo"
	"github.com/streamopt/streamopt/config"
)

func demoCommand(ctx context.Context, args []string) error {
	c, err := config.ParseDemo(args)
	if err != nil {
		return err
	}
	return demo.Run(ctx, c)
}
