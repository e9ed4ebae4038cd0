package iterate

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// A large message is nearly all arrays of numbers, and encoding/json passes over
// each of their bytes several times. This file writes and reads them in one
// pass, and leaves the rest of the message, and every error, to encoding/json.

// An array is a field of the message that holds a vector or rows of them.
type array struct {
	name   string
	vector *vector
	rows   *[]vector
	// required fields are written even when they are empty.
	required bool
}

// size counts the numbers.
func (a array) size() (numbers int) {
	if a.vector != nil {
		return len(*a.vector)
	}
	for _, row := range *a.rows {
		numbers += len(row)
	}
	return numbers
}

// usualNumber is the room that a number is given. From leastShared numbers, a matrix is written on two cores.
const usualNumber, leastShared = len("-0.00012345678901234567,"), 1 << 16

// appendArrays adds the arrays to a JSON object that has other fields.
func appendArrays(object []byte, arrays []array) []byte {
	room := 0
	for _, a := range arrays {
		room += len(`,"":null`) + len(a.name) + usualNumber*a.size()
	}
	text := slices.Grow(object[:len(object)-len("}")], room)
	for _, a := range arrays {
		if !a.required && a.size() == 0 {
			continue
		}
		text = append(append(append(text, `,"`...), a.name...), `":`...)
		switch {
		case a.vector != nil:
			text = appendVector(text, *a.vector)
		case a.size() >= leastShared && len(*a.rows) > 1:
			text = appendLargeMatrix(text, *a.rows)
		default:
			text = appendList(text, *a.rows, appendVector)
		}
	}
	return append(text, '}')
}

// halves writes the first rows of a matrix to one text, and the others to a second.
type halves struct {
	rows  []vector
	texts [2][]byte
}

func (h *halves) RunShard(half int) {
	from, to := parallel.Bounds(len(h.rows), half, len(h.texts))
	h.texts[half] = appendList(slices.Grow(h.texts[half], usualNumber*(to-from)*len(h.rows[from])), h.rows[from:to], appendVector)
}

// appendLargeMatrix takes two rows or more.
func appendLargeMatrix(text []byte, rows []vector) []byte {
	h := halves{rows, [2][]byte{text}}
	parallel.Run(&h, len(h.texts))
	h.texts[0][len(h.texts[0])-len("]")] = ','
	return append(h.texts[0], h.texts[1][len("["):]...)
}

func appendList[Item any](text []byte, items []Item, appendItem func([]byte, Item) []byte) []byte {
	if items == nil {
		return append(text, "null"...)
	}
	text = append(text, '[')
	for i, item := range items {
		if i > 0 {
			text = append(text, ',')
		}
		text = appendItem(text, item)
	}
	return append(text, ']')
}

func appendVector(text []byte, v vector) []byte { return appendList(text, v, appendNumber) }

// appendNumber always writes a point or an exponent. encoding/json writes 1e20
// as an integer, of which numpy.array makes an array of objects.
func appendNumber(text []byte, x float64) []byte {
	start := len(text)
	text = strconv.AppendFloat(text, x, 'g', -1, 64)
	for _, c := range text[start:] {
		if c == '.' || c == 'e' {
			return text
		}
	}
	return append(text, ".0"...)
}

// liftArrays reads the arrays that are written as appendArrays writes them, and
// returns the message with a field of no meaning in the place of each.
func liftArrays(message []byte, arrays []array) (rest []byte) {
	copied, depth := 0, 0
	for at := 0; at < len(message); at++ {
		switch message[at] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case '"':
			end := endOfString(message, at)
			if depth == 1 {
				if length := readField(message[at:end], message[end:], arrays); length > 0 {
					rest = append(append(rest, message[copied:at]...), `"":[]`...)
					end += length
					copied = end
				}
			}
			at = end - 1
		}
	}
	if rest == nil {
		return message
	}
	return append(rest, message[copied:]...)
}

// endOfString returns the place after the string that opens at start.
func endOfString(text []byte, start int) int {
	for at := start + 1; at < len(text); at++ {
		switch text[at] {
		case '\\':
			at++
		case '"':
			return at + 1
		}
	}
	return len(text)
}

// readField fills the array with that quoted name from the text after the name.
// It returns the length read, or 0 if it leaves the field alone.
func readField(quoted, text []byte, arrays []array) int {
	r := arrayReader{text: text}
	if !r.take(':') {
		return 0
	}
	name := quoted[1 : len(quoted)-1]
	for _, a := range arrays {
		if a.name != string(name) {
			continue
		}
		if a.vector != nil && r.vector(a.vector) || a.rows != nil && r.rows(a.rows) {
			return r.at
		}
	}
	return 0
}

// An arrayReader reads compact JSON. Its methods report whether they found what
// they expect, and store it only then.
type arrayReader struct {
	text []byte
	at   int
}

func (r *arrayReader) take(c byte) bool {
	if r.at == len(r.text) || r.text[r.at] != c {
		return false
	}
	r.at++
	return true
}

func (r *arrayReader) rows(dst *[]vector) bool {
	var rows []vector
	for opening := byte('['); r.take(opening); opening = ',' {
		rows = append(rows, nil)
		if !r.vector(&rows[len(rows)-1]) {
			return false
		}
	}
	if rows == nil || !r.take(']') {
		return false
	}
	*dst = rows
	return true
}

func (r *arrayReader) vector(dst *vector) bool {
	length := bytes.IndexByte(r.text[r.at:], ']')
	if length < 0 {
		return false
	}
	values := make(vector, 1+bytes.Count(r.text[r.at:r.at+length], []byte(",")))
	opening := byte('[')
	for i := range values {
		if !r.take(opening) || !r.number(&values[i]) {
			return false
		}
		opening = ','
	}
	if !r.take(']') {
		return false
	}
	*dst = values
	return true
}

// number checks JSON's grammar itself, since strconv also takes "+1", ".5" and "Inf".
func (r *arrayReader) number(dst *float64) bool {
	start := r.at
	r.take('-')
	if !r.take('0') && !r.digits() || r.take('.') && !r.digits() {
		return false
	}
	if r.take('e') || r.take('E') {
		if !r.take('-') {
			r.take('+')
		}
		r.digits() // strconv insists on them
	}
	x, err := strconv.ParseFloat(string(r.text[start:r.at]), 64)
	*dst = x
	return err == nil
}

func (r *arrayReader) digits() bool {
	rest := r.text[r.at:]
	n := 0
	for n < len(rest) && rest[n]-'0' <= 9 {
		n++
	}
	r.at += n
	return n > 0
}
