package daemon

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"go.uber.org/zap"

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

// openTrace continues the file of a resumed model, and replaces any other.
func openTrace(path string, resumed bool, log *zap.Logger) (*trace, error) {
	mode := os.O_TRUNC
	if resumed {
		mode = os.O_APPEND
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|mode, 0o666)
	if err != nil {
		return nil, fmt.Errorf("--trace: %w", err)
	}
	buffer := bufio.NewWriterSize(file, 64<<10)
	return &trace{file: file, buffer: buffer, encoder: json.NewEncoder(buffer), log: log}, nil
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

func (t *trace) Close() error {
	t.flush()
	return errors.Join(t.err, t.file.Close())
}
