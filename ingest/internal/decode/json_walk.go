package decode

import (
	"bytes"
	"math"
	"strconv"
)

// visitor consumes the samples that a walker finds. Settling and decoding are
// both visitors, so they cannot disagree on what a record holds.
type visitor interface {
	// sample consumes the value at the scanner.
	sample()
	// field consumes a value inside an object, at the walker's path.
	field()
	// absent is told of a record that lacks the root.
	absent()
}

// walker finds the samples in a JSON record.
type walker struct {
	scanner
	surroundings
	visitor  visitor
	matrices bool
	width    int // of a sample, or 0 if it is not yet known
	root     string
	path     []byte

	// enveloped says that records carry Kafka Connect's schema.
	enveloped bool
	connect   connectSchema
	scaled    map[string]bool // see scaledObjects
}

// walk visits every sample at root, and returns the syntax error if any.
func (w *walker) walk(record []byte, root string) *Refusal {
	w.text, w.at, w.depth, w.broken = record, 0, 0, nil
	w.root, w.sides, w.lists, w.list, w.seen = root, w.sides[:0], w.lists[:0], 0, 0
	w.peek()
	if w.at < len(record) && isComment(record[w.at:]) && bytes.IndexByte(record, '\n') < 0 {
		return nil
	}
	for first := w.peek(); w.at < len(record); first = w.peek() {
		if w.enveloped {
			w.connect.read(w.scanner)
		}
		if first != '[' && first != '{' && !isQuotedObject(record[w.at:]) {
			w.expected("an array or an object")
			break
		}
		w.find(root)
		if w.peek() == ',' { // as when the lines of a list are sent one by one
			w.at++
		}
	}
	return w.broken
}

// isQuotedObject recognises an object that was encoded as JSON twice.
func isQuotedObject(text []byte) bool { return bytes.HasPrefix(text, []byte(`"{\"`)) }

func (w *walker) find(root string) {
	switch first := w.peek(); {
	case first == '"' && w.findInString(root):
	case first == '[' && w.isList(root):
		outer := w.list
		w.seen++
		w.list = w.seen
		for more := w.enter(']'); more; more = w.another(']') {
			w.find(root)
		}
		w.list = outer
	case root == "":
		w.lists = append(w.lists, w.list)
		w.visitor.sample()
	case first == '{':
		w.findMember(root)
	default:
		w.value()
		w.lists = append(w.lists, w.list)
		w.visitor.absent()
	}
}

func (w *walker) findMember(root string) {
	found, first, sides := false, len(w.lists), len(w.sides)
	for more := w.enter('}'); more; more = w.another('}') {
		key := w.key()
		if n := len(key); n <= len(root) && string(key) == root[:n] && (n == len(root) || root[n] == '.') {
			found = true
			w.find(root[min(n+1, len(root)):])
		} else {
			w.passOver(w.root[:len(w.root)-len(root)], key, first)
		}
	}
	if !found {
		w.lists = append(w.lists, w.list)
		w.visitor.absent()
	}
	w.closeSides(sides, len(w.lists))
}

// isList reports whether the array at the scanner holds samples, as opposed to
// being one.
func (w *walker) isList(root string) bool {
	switch w.peekInside(1) {
	case '{':
		return true
	case '[':
		return root == "" && (!w.matrices || w.peekInside(2) == '[' || w.holdsFlatMatrices())
	default:
		return false
	}
}

func (w *walker) holdsFlatMatrices() bool {
	rest := w.text[w.at:]
	firstRow, _, _ := bytes.Cut(rest, []byte("]"))
	length := bytes.Count(firstRow, []byte(",")) + 1
	if w.width > 0 {
		return length == w.width
	}
	probe, rows := w.scanner, 0
	for more := probe.enter(']'); more; more = probe.another(']') {
		probe.value()
		rows++
	}
	return rows != length && isSquare(length)
}

func isSquare(n int) bool {
	root := int(math.Sqrt(float64(n)))
	return root*root == n
}

// flatten visits the fields of the object at the scanner, with paths such as
// "motor.current" and "accel[2]".
func (w *walker) flatten() {
	w.path = w.path[:0]
	w.descend(w.visitor.field)
}

// maxPathBytes keeps a long key over many fields from taking quadratic time.
const maxPathBytes = 1024

// descend calls leaf to consume each value below the one at the scanner.
func (w *walker) descend(leaf func()) {
	parent := len(w.path)
	switch first := w.peek(); {
	case parent > maxPathBytes:
		w.abandon(refusef(TooLarge, "the field %s has a name longer than the limit of %d bytes", quote(w.path), maxPathBytes))
	case first == '{' && !w.atDecimal():
		for more := w.enter('}'); more; more = w.another('}') {
			w.path = w.path[:parent]
			if parent > 0 {
				w.path = append(w.path, '.')
			}
			w.path = append(w.path, w.key()...)
			w.descend(leaf)
		}
	case first == '[':
		for i, more := 0, w.enter(']'); more; i, more = i+1, w.another(']') {
			w.path = append(strconv.AppendInt(append(w.path[:parent], '['), int64(i), 10), ']')
			w.descend(leaf)
		}
	default:
		leaf()
	}
}
