package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/internal/inspect"
	"github.com/streamopt/streamopt/internal/logging"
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
	path, err := daemon.CheckpointDir(c.CheckpointDir, c.Name)
	if err != nil {
		return nil, err
	}
	saved, err := inspect.Load(path, log)
	if err != nil {
		return nil, err
	}
	return inspect.NewReport(saved)
}
