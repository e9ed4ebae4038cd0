package parquet

import (
	"bytes"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// Reader puts rows together from the columns. It serves one goroutine.
type Reader struct {
	file *File
	// columns has a cursor for each leaf, and active those that are being read.
	columns []column
	active  []*column
	// remaining counts the rows left in the row group.
	remaining int64
	failure   error
	packing   packing

	out       []byte
	start     int // of the row in out
	oversized bool
}

// NewReader returns a Reader that is in no row group yet.
func (f *File) NewReader() *Reader {
	r := &Reader{file: f, columns: make([]column, len(f.leaves))}
	for i, leaf := range f.leaves {
		r.columns[i].leaf, r.columns[i].failure = leaf, &r.failure
	}
	for _, field := range f.root.children {
		for i := field.first; i < field.end; i++ {
			r.active = append(r.active, &r.columns[i])
		}
	}
	return r
}

// Seek moves to a row of a row group, counting from 0.
func (r *Reader) Seek(group Group, row int64) error {
	for _, c := range r.active {
		c.open(r.file.data, &group.chunks[c.leaf.first].MetaData)
		for skipped := int64(0); skipped < row && r.failure == nil; skipped++ {
			c.skipRow()
		}
	}
	r.remaining = group.Rows - row
	return r.failure
}

// Remaining counts the rows left in the row group.
func (r *Reader) Remaining() int64 { return r.remaining }

// Row says what [Reader.Append] made of a row.
type Row struct {
	// Packed is set for numbers as [decode.Decoder.DecodePacked] takes them, and clear for JSON.
	Packed bool
	// Refusal is set if nothing was added.
	Refusal *decode.Refusal
}

// Append adds the next row to dst. An error means that the file is damaged, and is final.
func (r *Reader) Append(dst []byte) ([]byte, Row, error) {
	r.out, r.start, r.oversized = dst, len(dst), false
	var row Row
	switch {
	case r.packing.list != nil:
		row.Packed = r.packList()
	case r.packing.table != nil:
		row.Packed = true
		r.packTable()
	default:
		r.content(r.file.root)
	}
	r.remaining--
	for _, c := range r.active {
		c.checkRowEnd(r.remaining == 0)
	}
	r.boundSize()
	switch {
	case r.failure != nil:
		return dst, Row{}, r.failure
	case r.oversized:
		return dst, Row{Refusal: decode.Oversized()}, nil
	default:
		return r.out, row, nil
	}
}

// boundSize lets an oversized row be read to its end without being kept.
func (r *Reader) boundSize() {
	if len(r.out)-r.start > decode.MaxRecordBytes {
		r.out, r.oversized = r.out[:r.start], true
	}
}

func (r *Reader) write(text string) { r.out = append(r.out, text...) }

// absent reports whether a field is null or an empty list here, and if so takes the entries that say so.
func (r *Reader) absent(n *node) bool {
	if !n.optional && !n.repeated || r.columns[n.first].definition() >= n.definition {
		return false
	}
	for i := n.first; i < n.end; i++ {
		if _, present := r.columns[i].take(); present {
			r.columns[i].fail(errLevels)
		}
	}
	return true
}

// field writes a field whose parent is present.
func (r *Reader) field(n *node) {
	switch {
	case n.repeated:
		r.repetitions(n)
	case r.absent(n):
		r.null(n)
	default:
		r.content(n)
	}
}

// null writes a null struct as one whose fields are all null, so that every row shows all the columns.
func (r *Reader) null(n *node) {
	switch {
	case n.repeated || n.omitNulls:
		r.write("null")
	case n.shape == asObject:
		separator := "{"
		for _, child := range n.children {
			r.out, separator = append(append(r.out, separator...), child.key...), ","
			r.null(child)
		}
		r.write("}")
	case n.isNumeric() && !n.allNull:
		r.write(jsontext.MissingNumber)
	default:
		r.write("null")
	}
}

func (r *Reader) repetitions(n *node) {
	opening, closing := "[", "]"
	if n.shape == asEntry {
		opening, closing = "{", "}"
	}
	r.write(opening)
	for more := !r.absent(n); more; {
		r.content(n)
		r.boundSize()
		if more = r.failure == nil && r.columns[n.first].repetition() == n.repetition; more {
			r.write(",")
		}
	}
	r.write(closing)
}

// content writes a field that is present, or one item of a repeated field.
func (r *Reader) content(n *node) {
	switch n.shape {
	case asScalar:
		if value, present := r.columns[n.first].take(); present {
			r.out = n.appendJSON(r.out, value)
		} else {
			r.columns[n.first].fail(errLevels)
		}
	case asChild:
		r.field(n.children[0])
	case asEntry:
		r.entry(n.children[0], n.children[1])
	case asObject:
		r.object(n)
	}
}

func (r *Reader) object(n *node) {
	r.write("{")
	separator := ""
	for _, child := range n.children {
		if n.omitNulls && r.absent(child) {
			continue
		}
		r.out, separator = append(append(r.out, separator...), child.key...), ","
		r.field(child)
	}
	r.write("}")
}

// entry writes a member of a map, with quotes around a key that is not a string.
func (r *Reader) entry(key, value *node) {
	start := len(r.out)
	r.field(key)
	if !r.oversized && len(r.out) > start && r.out[start] != '"' {
		r.out = jsontext.AppendString(r.out[:start], bytes.Clone(r.out[start:]))
	}
	r.write(":")
	r.field(value)
}
