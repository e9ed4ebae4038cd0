package textfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
)

// Framing says where records end. The zero value means at the end of a line.
type Framing struct {
	// values ends a record where its JSON brackets close.
	values bool
	// opening is the number of '[' that a record starts with. Any more belong
	// to a list around the records.
	opening int
}

// lookahead is how much of a first line is read before it is taken for a whole
// document.
const lookahead = 1 << 20

// DetectFraming tells a JSON document from lines, and returns a reader that
// still has all the text. With matrices set, a record may open two brackets.
func DetectFraming(r io.Reader, matrices bool) (io.Reader, Framing, error) {
	var head []byte
	for {
		head = slices.Grow(head, max(len(head), 4096))
		n, err := r.Read(head[len(head):cap(head)])
		head = head[:len(head)+n]
		ended := errors.Is(err, io.EOF)
		if err != nil && !ended {
			return nil, Framing{}, err
		}
		if framing, known := frame(head[:min(len(head), lookahead)], matrices, ended || len(head) >= lookahead); known {
			if ended {
				return bytes.NewReader(head), framing, nil // a terminal reports its end only once
			}
			return io.MultiReader(bytes.NewReader(head), r), framing, nil
		}
	}
}

func frame(head []byte, matrices, final bool) (framing Framing, known bool) {
	head = skipComments(head)
	if len(head) == 0 {
		return Framing{}, final
	}
	if !isOpening(head[0]) {
		return Framing{}, true
	}
	first, rest, complete := cutLine(head)
	if !complete && !final {
		return Framing{}, false
	}
	brackets, next := countOpening(head)
	objects := next < len(head) && head[next] == '{'
	if list := brackets > 1 || (brackets == 1 && objects); valueEnd(first, &nesting{}) >= 0 || (!complete && !list) {
		return Framing{}, true
	}
	second, _, complete := cutLine(bytes.TrimLeft(rest, "\r\n"))
	if !complete && !final {
		return Framing{}, false
	}
	// A damaged first line must not swallow the sound lines after it.
	if len(second) > 0 && isOpening(second[0]) && valueEnd(second, &nesting{}) == len(bytes.TrimSpace(second)) {
		return Framing{}, true
	}
	switch {
	case objects:
		return Framing{values: true}, true
	case matrices:
		return Framing{values: true, opening: 2}, true
	default:
		return Framing{values: true, opening: 1}, true
	}
}

func skipComments(text []byte) []byte {
	for {
		text = bytes.TrimLeft(text, " \t\r\n")
		if len(text) == 0 || strings.IndexByte("/#`", text[0]) < 0 {
			return text
		}
		_, text, _ = cutLine(text)
	}
}

func isOpening(c byte) bool { return c == '[' || c == '{' }

func cutLine(text []byte) (line, rest []byte, complete bool) {
	end := lineEnd(text)
	return text[:end], text[end:], end < len(text)
}

// countOpening counts the '[' that text starts with, and finds what follows.
func countOpening(text []byte) (brackets, next int) {
	for ; next < len(text) && brackets <= 3; next++ {
		if text[next] == '[' {
			brackets++
		} else if text[next] > ' ' {
			break
		}
	}
	return brackets, next
}

// nesting is the state of a search for the end of a JSON value.
type nesting struct {
	depth           int
	quoted, escaped bool
}

// valueEnd returns the index after the bracket that closes the value, or -1.
func valueEnd(text []byte, n *nesting) int {
	for i, c := range text {
		switch {
		case n.escaped:
			n.escaped = false
		case n.quoted:
			// JSON strings cannot span lines, so a lost quote costs only its line.
			n.quoted, n.escaped = c != '"' && c != '\n', c == '\\'
		case c == '"':
			n.quoted = true
		case isOpening(c):
			n.depth++
		case c == ']' || c == '}':
			n.depth--
			if n.depth <= 0 {
				return i + 1
			}
		}
	}
	return -1
}
