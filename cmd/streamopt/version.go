package main

import (
	"context"
	"fmt"
	"runtime"

	"github.com/streamopt/streamopt/internal/version"
)

func versionCommand(context.Context, []string) error {
	fmt.Printf("streamopt %s %s %s/%s\n", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return nil
}
