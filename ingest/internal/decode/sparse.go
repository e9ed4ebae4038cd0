package decode

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/number"
	"github.com/streamopt/streamopt/internal/option"
)

// entry is one element of a sparse sample. Its index is as written, and may be
// anything, until emitSparse has checked it.
type entry struct{ index, value float64 }

func isSizeKey(key string) bool { return key == "size" || key == "dim" }

// decodeSparseObject reads {"indices": [...], "values": [...], "size": n}, or
// the {"type": 1, "values": [...]} that Spark writes for a dense vector.
func (d *Decoder) decodeSparseObject() {
	d.entries = d.entries[:0]
	indices, values, sides := -1, -1, len(d.sides)
	dense := d.Spark
	for more := d.enter('}'); more; more = d.another('}') {
		switch key := d.key(); {
		case string(key) == "indices" && d.peek() == '[':
			indices = d.readEntries(false)
		case string(key) == "values" && d.peek() == '[':
			values = d.readEntries(true)
		case isSizeKey(string(key)):
			if size, _ := d.value(); (d.Sized || d.Spark) && !math.IsNaN(size) && size != float64(d.length()) {
				d.faultf(WrongLength, "the sample has size %v, not %d", size, d.length())
			}
		case string(key) == "type" && d.peek() == '1':
			kind, _ := d.value()
			dense = kind == 1
		default:
			d.passOver(d.inside, key, len(d.lists)-1)
		}
	}
	d.closeSides(sides, len(d.lists))
	if dense && indices < 0 && values >= 0 {
		if values != d.length() && (d.Sized || d.Spark) {
			d.faultf(WrongLength, "the sample has %d values, not %d", values, d.length())
		}
		for i := range values {
			d.entries[i].index = float64(i)
		}
		indices = values
	}
	if indices < 0 || values < 0 {
		d.faultf(Malformed, `the sample lacks the arrays "indices" and "values"`)
	} else if indices != values {
		d.faultf(WrongLength, "the sample has %d indices but %d values", indices, values)
	}
	d.emitSparse()
}

// length is that of a vector whose entries come with indices.
func (d *Decoder) length() int { return max(d.Dim, d.Width) }

func (d *Decoder) readEntries(areValues bool) (n int) {
	for more := d.enter(']'); more; more = d.another(']') {
		start := d.at
		value, class := d.value()
		if class == textual && d.fault == nil {
			d.faultf(NotANumber, "the sample holds %s, which is not a number", d.since(start))
		}
		if n == len(d.entries) {
			d.entries = append(d.entries, entry{})
		}
		if areValues {
			d.entries[n].value = value
		} else {
			d.entries[n].index = value
		}
		if n++; n > MaxDim {
			d.abandon(refusef(TooLarge, "the sample has more than the limit of %d entries", MaxDim))
		}
	}
	return n
}

// decodeLIBSVM reads "label index:value ...". The label is not a feature.
func (d *Decoder) decodeLIBSVM(line []byte) {
	line, _, _ = bytes.Cut(line, []byte("#"))
	d.entries = d.entries[:0]
	c := newCells(line, ' ')
	if len(c.line) == 0 {
		return
	}
	for first := true; c.more() && d.fault == nil; first = false {
		token := c.next()
		index, colon := number.Scan(token, 0, '.')
		switch {
		case colon > 0 && colon+1 < len(token) && token[colon] == ':' && len(d.entries) <= MaxDim:
			value, class := d.gaps.read(token[colon+1:], number.Style{})
			if class == textual {
				d.faultf(NotANumber, "the value in %s is not a number", quote(token))
			}
			d.entries = append(d.entries, entry{index, value})
		case first && isLabel(token, c.more()), bytes.HasPrefix(token, []byte("qid:")):
		default:
			d.faultf(Malformed, "%s is not of the form index:value", quote(token))
		}
	}
	d.emitSparse()
}

// isLabel is strict about a label that stands alone, or any word would be a
// sample of zeros.
func isLabel(token []byte, followed bool) bool {
	_, isNumber := number.Style{}.Parse(token)
	return isNumber || (followed && bytes.IndexByte(token, ':') < 0)
}

func (d *Decoder) emitSparse() {
	byIndex := func(a, b entry) int { return cmp.Compare(a.index, b.index) }
	if !slices.IsSortedFunc(d.entries, byIndex) {
		slices.SortFunc(d.entries, byIndex)
	}
	previous := math.NaN()
	for i := 0; i < len(d.entries) && d.fault == nil; i++ {
		e := &d.entries[i]
		if slices.Contains(d.gaps.numbers, e.value) {
			e.value = math.NaN()
		}
		d.checkEntry(*e, previous)
		previous, e.index = e.index, e.index-float64(d.Base)
	}
	switch {
	case d.refused():
	case d.Sparse:
		d.out.keepSparse(d.entries)
	default:
		values := d.out.spare(d.Dim)
		clear(values)
		for _, e := range d.entries {
			if slot := d.slot(int(e.index)); slot >= 0 {
				values[slot] = e.value
			}
		}
		d.out.keep(values)
	}
}

func (d *Decoder) checkEntry(e entry, previous float64) {
	switch {
	case e.index < 0 || e.index != math.Trunc(e.index):
		d.faultf(BadIndex, "%v is not an index", e.index)
	case e.index < float64(d.Base):
		d.faultf(BadIndex, "index 0 appears, but the first lines counted from 1; %s says otherwise", option.ZeroBased)
	case e.index >= float64(d.length()+d.Base):
		d.faultf(BadIndex, "index %.0f is past the dimension, %d; %s sets it for a new model", e.index, d.length(), option.Dim)
	case e.index == previous:
		d.faultf(BadIndex, "index %.0f appears twice", e.index)
	case math.IsInf(e.value, 0):
		d.faultf(Infinite, "the value at index %.0f is infinite", e.index)
	}
}
