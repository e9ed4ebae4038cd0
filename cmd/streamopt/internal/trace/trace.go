// Package trace writes the file of --trace for run and fit: a JSON line for each epoch.
package trace

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/online"
)

// A File is a diagnostic, so a failure to write it is logged and stops nothing;
// Close then returns the error. A nil File discards.
type File struct {
	file  *os.File
	lines bytes.Buffer
	log   *zap.Logger
	err   error
}

// Open continues the trace of a resumed model, and replaces any other file, unless
// that is one of the run's others. It returns nil for an empty path.
func Open(path string, resumed bool, log *zap.Logger, others ...string) (*File, error) {
	if path == "" {
		return nil, nil
	}
	if existing, err := os.Stat(path); err == nil && existing.Mode().IsRegular() {
		for _, name := range others {
			if other, err := os.Stat(name); err == nil && os.SameFile(existing, other) {
				return nil, fmt.Errorf("%s would be overwritten by --trace", name)
			}
		}
	}
	mode := os.O_TRUNC
	if resumed {
		mode = os.O_APPEND
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|mode, 0o666)
	if err != nil {
		return nil, fmt.Errorf("--trace: %w", err)
	}
	return &File{file: file, log: log}, nil
}

// Write adds its lines in one system call, so that a kill leaves only whole ones.
func (t *File) Write(epochs ...online.Epoch) {
	if t == nil || t.err != nil {
		return
	}
	var err error
	for i := 0; i < len(epochs) && err == nil; i++ {
		err = json.NewEncoder(&t.lines).Encode(epochs[i])
	}
	_, writeErr := t.lines.WriteTo(t.file)
	if err = cmp.Or(err, writeErr); err != nil {
		t.err = fmt.Errorf("--trace is incomplete: %w", err)
		t.log.Error("cannot write the trace; going on without it", zap.Error(err))
	}
}

// Close reports whether the trace is complete.
func (t *File) Close() error {
	if t == nil {
		return nil
	}
	return errors.Join(t.err, t.file.Close())
}
