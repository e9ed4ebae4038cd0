package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/inspect"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
)

func inspectCommand(ctx context.Context, args []string) error {
	c, err := config.ParseInspect(args)
	if err != nil {
		return err
	}
	report, err := readCheckpoint(ctx, c)
	if err != nil {
		return err
	}
	if c.JSON || !logging.IsTerminal(os.Stdout) {
		return report.WriteJSON(os.Stdout)
	}
	return report.WriteText(os.Stdout)
}

func readCheckpoint(ctx context.Context, c *config.Inspect) (*inspect.Report, error) {
	log := logging.New(c.Log)
	if c.CheckpointTopic != "" {
		return inspect.ReadTopic(ctx, c, log)
	}
	path, err := settings.CheckpointDir(c.CheckpointDir, c.Name)
	if err != nil {
		return nil, err
	}
	saved, err := inspect.Load(path, log)
	if err != nil {
		return nil, err
	}
	return inspect.NewReport(saved)
}
