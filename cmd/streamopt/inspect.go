package main

import (
	"context"
	"os"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/internal/inspect"
	"github.com/streamopt/streamopt/internal/logging"
)

func inspectCommand(_ context.Context, args []string) error {
	c, err := config.ParseInspect(args)
	if err != nil {
		return err
	}
	path, err := daemon.CheckpointDir(c.CheckpointDir, c.Name)
	if err != nil {
		return err
	}
	saved, err := inspect.Load(path, logging.New(c.Log))
	if err != nil {
		return err
	}
	report, err := inspect.NewReport(saved)
	if err != nil {
		return err
	}
	if c.JSON || !logging.IsTerminal(os.Stdout) {
		return report.WriteJSON(os.Stdout)
	}
	return report.WriteText(os.Stdout)
}
