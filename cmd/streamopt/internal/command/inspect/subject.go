package inspect

import (
	"errors"
	"io/fs"
	"os"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
)

// meansInput reports whether c asks about records and not about a checkpoint.
// A topic may stand for either, and the checkpoint that is named after it comes
// first, if there is one.
func meansInput(c *config.Inspect) bool {
	switch {
	case c.Records:
		return true
	case c.CheckpointTopic != "" || c.CheckpointDir != "" || c.Key != "":
		return false
	case c.Input.File == "" && (c.Input.Topic == "" || len(c.Cluster.Brokers) == 0):
		return false
	}
	path, err := settings.CheckpointDir("", c.Name)
	if err != nil {
		return true
	}
	loaded, err := checkpoint.ReadDir(path)
	return errors.Is(err, fs.ErrNotExist) || (err == nil && loaded.Checkpoint == nil)
}

// isRepeatable reports whether the input can be read a second time.
func isRepeatable(in config.Input) bool {
	info, err := os.Stat(in.File)
	return in.File == "" || (in.File != "-" && err == nil && info.Mode().IsRegular())
}
