package iterate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
)

const (
	firstTailSize = 1 << 20
	maxTailSize   = 1 << 30
)

var errNoIterate = errors.New("it holds no iterate yet")

// ReadFile returns the last iterate in a file of JSON lines, such as the one
// that "streamopt run --output" appends to. It passes over a last line that is
// still being written, and also reads a file that holds one indented iterate.
// It reads only the file's end, and at most 1 GiB.
func ReadFile(path string) (*Iterate, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()

	tail, err := readTail(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	it, err := parseLast(tail)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return it, nil
}

// readTail returns enough of the file's end to hold its last two messages.
func readTail(file *os.File) ([]byte, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		all, err := io.ReadAll(io.LimitReader(file, maxTailSize+1))
		if len(all) > maxTailSize {
			return nil, errors.New("more than 1 GiB came through the pipe")
		}
		return all, err
	}
	for size := int64(firstTailSize); size <= maxTailSize; size *= 4 {
		tail := make([]byte, min(size, info.Size()))
		if _, err := file.ReadAt(tail, info.Size()-int64(len(tail))); err != nil {
			return nil, err
		}
		if size >= info.Size() || bytes.Count(tail, []byte("\n{")) >= 2 {
			return tail, nil
		}
	}
	return nil, errors.New("its last 1 GiB holds no iterate")
}

func parseLast(text []byte) (*Iterate, error) {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errNoIterate
	}
	earlier, last := cutLastMessage(text)
	if isUnfinished(last) && len(earlier) > 0 {
		_, last = cutLastMessage(earlier)
	}
	return Parse(last)
}

// isUnfinished reports whether a file's last message is still being written.
func isUnfinished(message []byte) bool {
	return !bytes.HasSuffix(message, []byte("\n")) && !json.Valid(message)
}

// cutLastMessage splits before the last brace that starts a line.
func cutLastMessage(text []byte) (earlier, last []byte) {
	start := bytes.LastIndex(text, []byte("\n{")) + 1
	return text[:start], text[start:]
}
