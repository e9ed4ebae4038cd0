package iterate

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
)

// FleetName returns the name that all the models of the iterate's fleet share:
// Name without the slash and Key. It is empty outside a fleet.
func (it *Iterate) FleetName() string {
	end := len(it.Name) - len(it.Key) - len("/")
	if it.Key == "" || end < 0 || it.Name[end] != '/' || it.Name[end+1:] != it.Key {
		return ""
	}
	return it.Name[:end]
}

// ReadModels returns the last iterate of each model in a file, sorted by name:
// for a fleet, one for each key. It takes the files that [ReadFile] takes, but
// reads all of one, and holds a message for each model meanwhile.
func ReadModels(path string) ([]*Iterate, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()

	last, err := lastMessages(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var iterates []*Iterate
	for _, name := range slices.Sorted(maps.Keys(last)) {
		it, err := Parse(last[name].text)
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", path, last[name].line, err)
		}
		delete(last, name)
		iterates = append(iterates, it)
	}
	return iterates, nil
}

// A placedMessage is the text of an iterate, and the line on which it starts.
type placedMessage struct {
	text []byte
	line int
}

// lastMessages returns the last message under each name.
func lastMessages(in io.Reader) (map[string]placedMessage, error) {
	last := map[string]placedMessage{}
	messages := bufio.NewScanner(in)
	messages.Buffer(make([]byte, firstTailSize), maxTailSize)
	messages.Split(splitMessages)
	for line := 1; messages.Scan(); line += bytes.Count(messages.Bytes(), []byte("\n")) {
		text := bytes.TrimPrefix(messages.Bytes(), []byte("\ufeff"))
		if len(bytes.TrimSpace(text)) == 0 || len(last) > 0 && isUnfinished(text) {
			continue
		}
		name, err := nameIn(text)
		if err != nil {
			return nil, fmt.Errorf("line %d: not an iterate: %w", line, err)
		}
		last[name] = placedMessage{append(last[name].text[:0], text...), line}
	}
	if err := messages.Err(); err != nil {
		return nil, err
	}
	if len(last) == 0 {
		return nil, errNoIterate
	}
	return last, nil
}

// splitMessages is a [bufio.SplitFunc] that cuts before each brace that starts a line.
func splitMessages(text []byte, atEnd bool) (advance int, message []byte, err error) {
	end := bytes.Index(text, []byte("\n{")) + 1
	if end == 0 && atEnd {
		end = len(text)
	}
	if end == 0 {
		return 0, nil, nil
	}
	return end, text[:end], nil
}

// nameIn reads a message only as far as its name, which comes early.
func nameIn(message []byte) (name string, err error) {
	decoder := json.NewDecoder(bytes.NewReader(message))
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') {
		return "", errors.New("it is not a JSON object")
	}
	for decoder.More() {
		field, err := decoder.Token()
		if err != nil {
			return "", err
		}
		if field == "name" {
			err = decoder.Decode(&name)
			return name, err
		}
		if err := decoder.Decode(new(json.RawMessage)); err != nil {
			return "", err
		}
	}
	return "", nil
}
