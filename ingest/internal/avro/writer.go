// Package avro translates Avro records into JSON.
package avro

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

	"github.com/hamba/avro/v2"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/jsontext"
)

// Writer walks a schema, reading Avro and writing JSON.
type Writer struct {
	in *avro.Reader
	// known holds the names in the paths of all fields, and features those in the features' paths.
	known, features map[string]bool
	// inFeature says that the value being read may be a feature of the model.
	inFeature bool

	out     []byte
	limit   int // on len(out)
	size    int // of the payload, which no length inside it can exceed
	refusal *decode.Refusal
	scratch []byte
}

// NewWriter returns a Writer, which serves one goroutine.
func NewWriter() *Writer { return &Writer{in: avro.NewReader(nil, 0)} }

// Know gives the paths of the fields that a model has met, and of its features.
// A field that was renamed then goes by the alias that is among them, and a
// time that is a feature stays a number.
func (w *Writer) Know(fields, features []string) {
	w.known, w.features = namesIn(fields), namesIn(features)
}

// namesIn returns the paths and their parts. A whole path may be one name with a dot in it.
func namesIn(paths []string) map[string]bool {
	names := map[string]bool{}
	for _, path := range paths {
		names[path] = true
		for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' }) {
			names[name] = true
		}
	}
	return names
}

// Append adds a record that was written with s to dst as JSON, or returns dst with a refusal.
func (w *Writer) Append(dst []byte, s *Schema, payload []byte) ([]byte, *decode.Refusal) {
	w.in.Reset(payload).Error = nil
	w.out, w.limit, w.size, w.refusal = dst, len(dst)+decode.MaxRecordBytes, len(payload), nil
	w.inFeature = w.features[""]
	w.value(s, 0)
	if w.sound() {
		w.in.Peek()
		if w.in.Error == nil {
			w.refusal = decode.Malformedf("the Avro record has bytes left over after its schema")
		}
	}
	if w.refusal != nil {
		return dst, w.refusal
	}
	return w.out, nil
}

// sound reports whether reading can go on, and otherwise sets the refusal.
func (w *Writer) sound() bool {
	switch {
	case w.refusal != nil:
	case w.in.Error != nil:
		w.damaged()
	case len(w.out) > w.limit:
		w.refusal = decode.Oversized()
	}
	return w.refusal == nil
}

func (w *Writer) damaged() {
	if w.refusal == nil {
		w.refusal = decode.Malformedf("the Avro record is cut short or does not fit its schema")
	}
}

func (w *Writer) write(text string) { w.out = append(w.out, text...) }

func (w *Writer) value(s *Schema, depth int) {
	if depth > decode.MaxDepth {
		w.refusal = &decode.Refusal{Reason: decode.TooLarge, Message: "the Avro record is nested deeper than the limit of " + strconv.Itoa(decode.MaxDepth) + " levels"}
		return
	}
	switch s = s.target(); s.kind {
	case avro.Record:
		w.record(s.fields, depth+1)
	case avro.Array:
		w.collection('[', ']', s.inner, depth+1)
	case avro.Map:
		w.collection('{', '}', s.inner, depth+1)
	case avro.Union:
		w.union(s.branches, depth)
	default:
		// A time becomes no feature, but a model that has one keeps it.
		if s.logical == temporal && !w.inFeature {
			w.time(s)
		} else {
			w.scalar(s)
		}
	}
}

// time writes a time as text, which is the placeholder unless it is known what time it is.
func (w *Writer) time(s *Schema) {
	if s.clock.Unit != 0 && (s.kind == avro.Int || s.kind == avro.Long) {
		w.out = s.clock.Append(w.out, w.in.ReadLong())
		return
	}
	start := len(w.out)
	w.scalar(s)
	if s.kind != avro.String || !bytes.ContainsAny(w.out[start:], ":-") {
		w.out = append(w.out[:start], jsontext.Placeholder...)
	}
}

func (w *Writer) record(fields []field, depth int) {
	outer := w.inFeature
	w.write("{")
	for i := 0; i < len(fields) && w.sound(); i++ {
		if i > 0 {
			w.write(",")
		}
		name := w.nameOf(&fields[i])
		w.out = append(jsontext.AppendString(w.out, name), ':')
		w.inFeature = w.features[name]
		w.value(fields[i].schema, depth)
	}
	w.write("}")
	w.inFeature = outer
}

func (w *Writer) nameOf(f *field) string {
	for _, alias := range f.aliases {
		if w.known[alias] && !w.known[f.name] {
			return alias
		}
	}
	return f.name
}

func (w *Writer) collection(opening, closing byte, items *Schema, depth int) {
	w.out = append(w.out, opening)
	separator := ""
	for count, _ := w.in.ReadBlockHeader(); count > 0 && w.sound(); count, _ = w.in.ReadBlockHeader() {
		for ; count > 0 && w.sound(); count-- {
			w.write(separator)
			if separator = ","; opening == '{' {
				w.text()
				w.write(":")
			}
			w.value(items, depth)
		}
	}
	w.out = append(w.out, closing)
}

func (w *Writer) union(branches []*Schema, depth int) {
	switch i := w.in.ReadLong(); {
	case i < 0 || i >= int64(len(branches)):
		w.damaged()
	case branches[i].kind != avro.Null:
		w.value(branches[i], depth)
	case slices.ContainsFunc(branches, isNumeric):
		w.write(jsontext.MissingNumber)
	default:
		w.write("null")
	}
}

func isNumeric(s *Schema) bool {
	switch s = s.target(); s.kind {
	case avro.Int, avro.Long, avro.Float, avro.Double:
		return s.logical != temporal
	default:
		return s.logical == decimal || s.logical == bigDecimal
	}
}

func (w *Writer) scalar(s *Schema) {
	switch s.kind {
	case avro.Double:
		w.out = jsontext.AppendFloat(w.out, w.in.ReadDouble())
	case avro.Float:
		w.out = jsontext.AppendFloat(w.out, float64(w.in.ReadFloat()))
	case avro.Int, avro.Long:
		w.out = strconv.AppendInt(w.out, w.in.ReadLong(), 10)
	case avro.String:
		w.text()
	case avro.Bytes:
		w.opaque(w.take(w.in.ReadLong()), s)
	case avro.Fixed:
		w.opaque(w.take(s.size), s)
	case avro.Enum:
		w.symbol(s.symbols, int(w.in.ReadInt()))
	case avro.Boolean:
		w.out = strconv.AppendBool(w.out, w.in.ReadBool())
	default:
		w.write("null")
	}
}

func (w *Writer) symbol(symbols []string, i int) {
	if i < 0 || i >= len(symbols) {
		w.write(jsontext.Placeholder)
		return
	}
	w.out = jsontext.AppendString(w.out, symbols[i])
}

func (w *Writer) take(n int64) []byte {
	if n < 0 || n > int64(w.size) {
		w.damaged()
		return nil
	}
	w.scratch = slices.Grow(w.scratch[:0], int(n))[:n]
	w.in.Read(w.scratch)
	return w.scratch
}

func (w *Writer) text() { w.out = jsontext.AppendString(w.out, w.take(w.in.ReadLong())) }

// opaque writes a decimal as a number, and other bytes as the placeholder.
func (w *Writer) opaque(raw []byte, s *Schema) {
	switch s.logical {
	case decimal:
		w.out = jsontext.AppendDecimal(w.out, raw, s.scale)
	case bigDecimal:
		unscaled, scale := splitBigDecimal(raw)
		w.out = jsontext.AppendDecimal(w.out, unscaled, scale)
	default:
		w.write(jsontext.Placeholder)
	}
}

// splitBigDecimal reads the Avro bytes and int that make a big-decimal. It returns nil if they are damaged.
func splitBigDecimal(raw []byte) (unscaled []byte, scale int64) {
	length, n := binary.Varint(raw)
	if n <= 0 || length < 0 || length > int64(len(raw)-n) {
		return nil, 0
	}
	unscaled, rest := raw[n:][:length], raw[n:][length:]
	if scale, n = binary.Varint(rest); n <= 0 || n != len(rest) {
		return nil, 0
	}
	return unscaled, scale
}
