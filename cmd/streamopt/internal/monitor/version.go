package monitor

import "runtime/debug"

// Version returns the module version that the Go tool stamps from git.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
