package daemon

import (
	"bufio"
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
	file    *os.File
	buffer  *bufio.Writer
	encoder *json.Encoder
	log     *zap.Logger
	err     error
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
	buffer := bufio.NewWriterSize(file, 64<<10)
	d.trace = &trace{file: file, buffer: buffer, encoder: json.NewEncoder(buffer), log: d.log}
	d.closers = append(d.closers, d.trace.close)
	return nil
}

func (t *trace) write(epoch online.Epoch) {
	// Flushing between lines means that a kill leaves only whole ones.
	const longestLine = 1024
	if t == nil || t.err != nil {
		return
	}
	if t.buffer.Available() < longestLine {
		t.flush()
	}
	t.note(t.encoder.Encode(epoch))
}

func (t *trace) flush() {
	if t != nil {
		t.note(t.buffer.Flush())
	}
}

func (t *trace) note(err error) {
	if err != nil && t.err == nil {
		t.err = fmt.Errorf("--trace is incomplete: %w", err)
		t.log.Error("cannot write the trace; going on without it", zap.Error(err))
	}
}

func (t *trace) close() error {
	t.flush()
	return errors.Join(t.err, t.file.Close())
}
