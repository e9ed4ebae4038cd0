package decode

import (
	"math"
	"unicode/utf8"

	"github.com/streamopt/streamopt/ingest/internal/number"
	"github.com/streamopt/streamopt/internal/option"
)

func (d *Decoder) absent() {
	d.faultf(Malformed, "the record has no field %s", quote(d.Root))
	d.refused()
	d.checkYield()
}

func (d *Decoder) checkYield() {
	if d.out.overflows(d.start) {
		d.abandon(Oversized())
	}
}

func (d *Decoder) sample() {
	first, want := d.peek(), "an array"
	if d.Objects || d.Sparse || d.Spark {
		want = "an object"
	}
	switch start := d.at; {
	case first == '{' && (d.Sparse || d.Spark):
		d.decodeSparseObject()
	case first == '{' && d.Objects:
		d.decodeObject()
	case first == '[' && !d.Objects && !d.Sparse:
		d.decodeArray()
	default:
		d.value()
		d.faultf(Malformed, "the sample is %s, not %s like the first ones", d.since(start), want)
		d.refused()
	}
	d.checkYield()
}

func (d *Decoder) decodeArray() {
	values := d.out.spare(d.Dim)
	d.path = d.path[:0]
	var n int
	if d.peekInside(1) != '[' {
		n = d.readElements(values, 0)
	} else if n = d.readMatrix(values); n < 0 {
		d.fault = refusef(WrongLength, "the nested array is not a square matrix")
		n = d.Width
	}
	if n != d.Width {
		d.fault = refusef(WrongLength, "the sample has %d values, not %d", n, d.Width)
	}
	d.emit(values)
}

// readMatrix returns the number of elements, or -1 if they do not form a square.
func (d *Decoder) readMatrix(values []float64) (n int) {
	rows, length, regular := 0, 0, true
	for more := d.enter(']'); more; more = d.another(']') {
		before := n
		if d.peek() == '[' {
			n = d.readElements(values, n)
		} else {
			d.value()
		}
		if rows++; rows == 1 {
			length = n
		}
		regular = regular && n-before == length
	}
	if !regular || rows != length {
		return -1
	}
	return n
}

// readElements reads an array into the columns from n on, and returns the
// column after it.
func (d *Decoder) readElements(values []float64, n int) int {
	for more := d.enter(']'); more; more = d.another(']') {
		if d.Slots == nil {
			n = d.readPlainNumbers(values, n)
		}
		start := d.at
		value, class := d.leaf()
		if n < d.Width {
			d.store(values, n, value, class, start)
		}
		n++
	}
	return n
}

// readPlainNumbers is the fast path: numbers that a comma follows directly.
func (d *Decoder) readPlainNumbers(values []float64, n int) int {
	text, at := d.text, d.at
	for ; n < len(values); n++ {
		if at < len(text) && text[at] == ' ' {
			at++
		}
		value, end := number.Scan(text, at, '.')
		if end == at || end >= len(text) || text[end] != ',' {
			break
		}
		values[n], at = value, end+1
	}
	d.at = at
	return n
}

func (d *Decoder) store(values []float64, column int, value float64, class class, start int) {
	slot := d.slot(column)
	if slot < 0 {
		d.noteJSON(column, start)
		return
	}
	values[slot] = value
	if class == textual && d.fault == nil && !isStatus(d.text[start:d.at]) {
		d.faultf(NotANumber, "%s is %s, which is not a number", d.describe(column), d.since(start))
	}
}

// noteJSON keeps the value read since start, if its column is a label.
func (d *Decoder) noteJSON(column, start int) {
	if d.isLabel(column) {
		d.note(column, jsonLabel(d.text[start:d.at]))
	}
}

func (d *Decoder) decodeObject() {
	d.values, d.next, d.matched = d.out.spare(d.Dim), 0, 0
	for i := range d.values {
		d.values[i] = math.NaN()
	}
	d.flatten()
	if d.matched == 0 && d.merging && !d.pivoted && d.broken == nil {
		d.fault = Featureless
	} else if d.matched == 0 {
		d.faultf(Malformed, "the record has none of the features, such as %s", d.describe(d.columnOf(0)))
	}
	d.emit(d.values)
}

func (d *Decoder) field() {
	start := d.at
	column, known := d.lookUp()
	if known && d.slot(column) == leftOut {
		d.next = column + 1
		d.skip()
		d.noteJSON(column, start)
		return
	}
	value, class := d.leaf()
	if !known {
		if class != blank && d.broken == nil && !d.pivoted {
			d.noteNewField()
		}
		return
	}
	d.next = column + 1
	switch slot := d.slot(column); {
	case slot == unseen && !math.IsNaN(value):
		d.notices.once(d.path, "field %s"+lateNumbers, option.Columns)
	case slot >= 0 && !math.IsNaN(d.values[slot]):
		d.faultf(Malformed, "%s appears twice", d.describe(column))
	case slot >= 0:
		d.matched++
		d.store(d.values, column, value, class, start)
	}
}

func (d *Decoder) lookUp() (column int, known bool) {
	if d.next < len(d.Names) && d.Names[d.next] == string(d.path) {
		return d.next, true
	}
	if column, known = d.fields[string(d.path)]; !known && !utf8.Valid(d.path) {
		column, known = d.fields[toUTF8(d.path)]
	}
	return column, known
}
