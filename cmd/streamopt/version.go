package main

import (
	"context"
	"fmt"
	"runtime"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
)

func versionCommand(context.Context, []string) error {
	fmt.Printf("streamopt %s %s %s/%s\n", monitor.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return nil
}
