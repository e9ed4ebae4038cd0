package settings

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
)

// CheckpointDir returns the directory given or, if that is empty, the default
// one for the model of that name.
func CheckpointDir(given, name string) (string, error) {
	if given != "" {
		return given, nil
	}
	root := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(root) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", errors.New("there is no home directory to keep checkpoints in; give --checkpoint-dir")
		}
		root = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(root, "streamopt", directoryName(name)), nil
}

// directoryName maps each model name to a single path element of its own.
func directoryName(name string) string {
	const longest = 255
	escaped := url.PathEscape(name)
	if rest, ok := strings.CutPrefix(escaped, "."); ok {
		escaped = "%2E" + rest
	}
	if len(escaped) > longest {
		return fmt.Sprintf("%.100s-%x", escaped, sha256.Sum256([]byte(name)))
	}
	return escaped
}
