// Package version reports which release of streamopt is running.
package version

import "runtime/debug"

// String returns the module version that the Go tool stamps from git.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
