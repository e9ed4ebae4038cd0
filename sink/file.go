package sink

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/streamopt/streamopt/iterate"
)

// lineStart opens every line that a sink writes.
const lineStart = `{"schema":"` + iterate.Schema + `"`

type file struct {
	stream
	out *os.File
}

// NewFile appends each iterate to a file as a line of JSON, creating the file
// if need be. An iterate that a crash or a full disk left unfinished is removed.
// A file whose last line is anything but an iterate is refused.
func NewFile(path string) (Sink, error) {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return nil, fmt.Errorf("cannot open the output: %w", err)
	}
	info, err := out.Stat()
	if err == nil && !info.Mode().IsRegular() {
		return file{newStream(out), out}, nil
	}
	if err == nil {
		err = mendLastLine(out, info.Size())
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot append to %q: %w", path, err), out.Close())
	}
	return file{newStream(wholeLines{out}), out}, nil
}

func (f file) Close() error { return f.out.Close() }

// wholeLines takes back a write that fails half way.
type wholeLines struct{ out *os.File }

func (w wholeLines) Write(line []byte) (int, error) {
	n, err := w.out.Write(line)
	if err == nil || n == 0 {
		return n, err
	}
	end, undoErr := w.out.Seek(0, io.SeekEnd)
	if undoErr == nil {
		undoErr = w.out.Truncate(end - int64(n))
	}
	return 0, errors.Join(err, undoErr)
}

// mendLastLine leaves out empty or ending in a whole line.
func mendLastLine(out *os.File, size int64) error {
	last, err := readLastLine(out.Name(), size)
	if err != nil {
		return err
	}
	// After a power cut, a file can end in zeros where its last write was.
	text := bytes.TrimRight(last, "\x00")
	whole := bytes.HasSuffix(last, []byte("\n"))
	ours := bytes.HasPrefix(text, []byte(lineStart)) || bytes.HasPrefix([]byte(lineStart), text)
	switch {
	case whole && (ours || len(bytes.TrimSpace(last)) == 0 || isIterate(last)):
		return nil
	case !whole && isIterate(last):
		_, err := out.WriteString("\n")
		return err
	case ours:
		return out.Truncate(size - int64(len(last)))
	}
	return errors.New("it holds something other than lines of iterates")
}

// isIterate accepts any version and layout of the message.
func isIterate(line []byte) bool {
	var message struct{ Schema string }
	return json.Unmarshal(line, &message) == nil && message.Schema != ""
}

// readLastLine returns the last line with its line break, if it has one.
func readLastLine(path string, size int64) ([]byte, error) {
	const firstGuess, longestLine = 64 << 10, 1 << 30
	in, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	for guess := int64(firstGuess); guess <= longestLine; guess *= 4 {
		tail := make([]byte, min(guess, size))
		if _, err := in.ReadAt(tail, size-int64(len(tail))); err != nil {
			return nil, err
		}
		start := bytes.LastIndexByte(bytes.TrimSuffix(tail, []byte("\n")), '\n') + 1
		if start > 0 || guess >= size {
			return tail[start:], nil
		}
	}
	return nil, errors.New("its last line is longer than 1 GiB")
}
