package decode

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/ingest/internal/textfile"
)

// Decoder applies a Layout. It serves one goroutine, and allocates only for
// refusals once its buffers have grown.
type Decoder struct {
	*Layout
	gaps    gaps
	notices *Notices

	out   *Rows
	start mark // of the current record
	// fault is the first thing found wrong with the current sample.
	fault *Refusal

	walker
	labeller
	// inside is what the paths inside a sample begin with.
	inside  string
	fields  map[string]int
	filled  int       // the columns before a table's trailing padding
	values  []float64 // the current JSON object's
	next    int       // the field that usually comes next
	matched int
	// merging says that rows are parts of samples, and pivoted that they are single readings.
	merging, pivoted bool
	entries          []entry
	scratch          []float64

	// inner reads the cell of a table that holds the sample.
	inner          *Decoder
	cell, cellJSON []byte
}

// New returns a Decoder for records laid out as l.
func New(l *Layout, o Options, notices *Notices) *Decoder {
	d := &Decoder{Layout: l, gaps: newGaps(o.Missing), notices: notices, filled: l.Width}
	d.walker = walker{visitor: d, matrices: o.Matrices, width: l.Width}
	d.scanner.gaps, d.merging, d.pivoted, d.enveloped = &d.gaps, o.Merging, o.Reading != "", l.Connect
	d.scaled = scaledObjects(l.Features())
	if l.Inner != nil {
		d.inner = New(l.Inner, o, notices)
	}
	d.strings, d.inside = interner{}, strings.TrimPrefix(l.Root+".", ".")
	keys := 0
	for _, label := range l.Labels {
		if label.Path != "" {
			d.watched = append(d.watched, label.Path)
		}
		if label.Role == Key {
			keys++
		}
		d.filtered = d.filtered || label.Role == Filter
	}
	d.joined, d.clockOnly = keys > 1, len(l.Labels) == 1 && l.Labels[0].Role == Clock && !o.Merging
	if l.Names != nil {
		d.fields = make(map[string]int, len(l.Names))
		for column, name := range l.Names {
			d.fields[name] = column
		}
	}
	for d.filled > 0 && l.slot(d.filled-1) == padding {
		d.filled--
	}
	return d
}

// Decode adds a row to out for each sample in the record. A header, a comment
// or an empty row adds none.
func (d *Decoder) Decode(out *Rows, record []byte) {
	d.out, d.start, d.cells = out, out.mark(), d.cells[:0]
	d.newFields, d.newPaths = d.newFields[:0], d.newPaths[:0]
	var refusal *Refusal
	switch {
	case len(record) > MaxRecordBytes:
		refusal = Oversized()
	case d.Binary():
		d.decodeBinary(record)
	default:
		refusal = d.decodeText(record)
	}
	if refusal != nil {
		out.cut(d.start)
		out.Refuse(refusal)
	} else if d.Labels != nil {
		d.labelRows()
	}
}

// decodeText returns what is wrong with the record as a whole, if anything.
func (d *Decoder) decodeText(record []byte) (refusal *Refusal) {
	switch record = trimRecord(record); {
	case len(bytes.TrimSpace(record)) == 0:
		refusal = refusef(Malformed, "the record is empty")
	case d.Format == JSON:
		refusal = d.walk(record, d.Root)
	default:
		d.decodeLines(record)
	}
	if d.out.overflows(d.start) {
		refusal = refusef(TooLarge, "the record holds more than the limit of %d samples or %d values", maxRecordRows, maxRecordValues)
	}
	return refusal
}

// trimRecord drops the byte-order mark that joining files leaves in the middle.
func trimRecord(record []byte) []byte { return bytes.TrimPrefix(record, []byte("\ufeff")) }

func (d *Decoder) decodeLines(record []byte) {
	for len(record) > 0 && !d.out.overflows(d.start) {
		var line []byte
		line, record = textfile.CutRow(record)
		switch {
		case len(bytes.TrimSpace(line)) == 0 || isComment(line):
		case d.Format == LIBSVM:
			d.decodeLIBSVM(line)
		default:
			d.decodeRow(line)
		}
	}
}

// isComment also knows a pasted code fence and Excel's hint, and leaves "#N/A"
// and "#12" to be cells.
func isComment(line []byte) bool {
	for _, opening := range [...]string{"# ", "##", "// ", "```", "sep="} {
		if line[0] == opening[0] && bytes.HasPrefix(line, []byte(opening)) {
			return true
		}
	}
	return string(line) == "#"
}

func (d *Decoder) faultf(reason Reason, format string, args ...any) {
	if d.fault == nil {
		d.fault = refusef(reason, format, args...)
	}
}

// emit ends a dense sample, whose values came from out.spare.
func (d *Decoder) emit(values []float64) {
	if d.fault == nil {
		d.gaps.erase(values)
		for slot, value := range values {
			if math.Abs(value) > math.MaxFloat64 {
				d.faultf(Infinite, "%s is infinite", d.describe(d.columnOf(slot)))
				break
			}
		}
	}
	if !d.refused() {
		d.out.keep(values)
	}
}

// refused adds the current fault as a row, if there is one.
func (d *Decoder) refused() bool {
	if d.fault == nil {
		return false
	}
	d.out.Refuse(d.fault)
	d.fault = nil
	return true
}

func (d *Decoder) columnOf(slot int) int {
	if d.Slots == nil {
		return slot
	}
	return slices.Index(d.Slots, int32(slot))
}

func (d *Decoder) describe(column int) string {
	switch {
	case d.Objects:
		return "field " + quote(d.Names[column])
	case d.Names != nil:
		return "column " + quote(d.Names[column])
	case d.Format == CSV:
		return fmt.Sprintf("column %d", column+1)
	default:
		return fmt.Sprintf("value %d", column+1)
	}
}

func (d *Decoder) decodeBinary(record []byte) {
	if size := d.Width * d.Type.Size; len(record) != size {
		d.out.Refuse(refusef(WrongLength, "the record has %d bytes, but %d %s values take %d", len(record), d.Width, d.Format, size))
		return
	}
	if d.Format != NPY && surelyText(record) {
		d.out.Refuse(refusef(Malformed, "the record is the text %s, not %s values", quote(record), d.Format))
		return
	}
	if d.Slots == nil && d.gaps.numbers == nil && !d.merging {
		if values := d.Type.View(record); values != nil {
			d.out.add(values)
			return
		}
	}
	values := d.unpack(d.Type, record)
	if d.Labels != nil {
		d.notePacked(record)
	}
	if d.merging { // an infinity would spoil the other readings of its sample
		d.emit(values)
		return
	}
	d.gaps.erase(values)
	d.out.keep(values)
}
