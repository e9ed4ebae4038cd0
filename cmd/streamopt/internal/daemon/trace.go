package daemon

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/online"
)

// A trace is the file of --trace. It is a diagnostic, so a failure to write it
// is logged and stops nothing; the run then ends with the error. A nil trace
// discards.
type trace struct {
	file  *os.File
	lines bytes.Buffer
	log   *zap.Logger
	err   error
}

// checkTracePath guards the user's files, since the trace is truncated.
func checkTracePath(c *config.Run) error {
	trace, err := os.Stat(c.Trace)
	if err != nil || !trace.Mode().IsRegular() {
		return nil //nolint:nilerr // there is no file to lose
	}
	for _, path := range []string{c.Input.File, c.Init, c.Output} {
		if other, err := os.Stat(path); err == nil && os.SameFile(trace, other) {
			return fmt.Errorf("%s would be overwritten by --trace", path)
		}
	}
	return nil
}

// openTrace continues the file of a resumed model, and replaces any other.
func (d *Daemon) openTrace(resumed bool) error {
	if d.config.Trace == "" {
		return nil
	}
	mode := os.O_TRUNC
	if resumed {
		mode = os.O_APPEND
	}
	file, err := os.OpenFile(d.config.Trace, os.O_WRONLY|os.O_CREATE|mode, 0o666)
	if err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	d.trace = &trace{file: file, log: d.log}
	d.closers = append(d.closers, d.trace.close)
	return nil
}

// write adds its lines in one system call, so that a kill leaves only whole ones.
func (t *trace) write(epochs []online.Epoch) {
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

func (t *trace) close() error { return errors.Join(t.err, t.file.Close()) }
