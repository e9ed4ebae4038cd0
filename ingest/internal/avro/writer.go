package avro

import (
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/hamba/avro/v2"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

// placeholder stands for a value that can never be a feature, such as a time.
const placeholder = `"text"`

// writer walks a schema, reading Avro and writing JSON.
type writer struct {
	in    *avro.Reader
	known map[string]bool

	out     []byte
	limit   int // on len(out)
	size    int // of the payload, which no length inside it can exceed
	refusal *decode.Refusal
	scratch []byte
}

func (w *writer) translate(dst []byte, s avro.Schema, payload []byte) ([]byte, *decode.Refusal) {
	w.in.Reset(payload).Error = nil
	w.out, w.limit, w.size, w.refusal = dst, len(dst)+decode.MaxRecordBytes, len(payload), nil
	w.value(s, 0)
	if w.sound() {
		if w.in.Peek(); w.in.Error == nil {
			w.refusal = malformed("the Avro record has bytes left over after its schema")
		}
	}
	if w.refusal != nil {
		return dst, w.refusal
	}
	return w.out, nil
}

// sound reports whether reading can go on, and otherwise sets the refusal.
func (w *writer) sound() bool {
	switch {
	case w.refusal != nil:
	case w.in.Error != nil:
		w.damaged()
	case len(w.out) > w.limit:
		w.refusal = decode.Oversized()
	}
	return w.refusal == nil
}

func (w *writer) damaged() {
	if w.refusal == nil {
		w.refusal = malformed("the Avro record is cut short or does not fit its schema")
	}
}

func (w *writer) write(text string) { w.out = append(w.out, text...) }

func (w *writer) value(s avro.Schema, depth int) {
	if depth > decode.MaxDepth {
		w.refusal = &decode.Refusal{Reason: decode.TooLarge, Message: "the Avro record is nested deeper than the limit of " + strconv.Itoa(decode.MaxDepth) + " levels"}
		return
	}
	switch s := s.(type) {
	case *avro.RefSchema:
		w.value(s.Schema(), depth)
	case *avro.RecordSchema:
		w.record(s, depth+1)
	case *avro.ArraySchema:
		w.collection('[', ']', s.Items(), depth+1)
	case *avro.MapSchema:
		w.collection('{', '}', s.Values(), depth+1)
	case *avro.UnionSchema:
		w.union(s.Types(), depth)
	case *avro.EnumSchema:
		w.in.ReadInt()
		w.write(placeholder)
	case *avro.FixedSchema:
		w.opaque(w.take(int64(s.Size())), s.Logical())
	case *avro.PrimitiveSchema:
		w.primitive(s)
	default:
		w.write("null")
	}
}

func (w *writer) record(s *avro.RecordSchema, depth int) {
	w.write("{")
	for i, field := range s.Fields() {
		if !w.sound() {
			return
		}
		if i > 0 {
			w.write(",")
		}
		w.write(`"`)
		w.write(w.nameOf(field)) // Avro names need no escaping
		w.write(`":`)
		w.value(field.Type(), depth)
	}
	w.write("}")
}

func (w *writer) nameOf(field *avro.Field) string {
	for _, alias := range field.Aliases() {
		if w.known[alias] && !w.known[field.Name()] {
			return alias
		}
	}
	return field.Name()
}

func (w *writer) collection(opening, closing byte, items avro.Schema, depth int) {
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

func (w *writer) union(branches avro.Schemas, depth int) {
	switch i := w.in.ReadLong(); {
	case i < 0 || i >= int64(len(branches)):
		w.damaged()
	case branches[i].Type() != avro.Null:
		w.value(branches[i], depth)
	case slices.ContainsFunc(branches, isNumeric):
		w.write("NaN") // a feature, even if it is null in all the first records
	default:
		w.write("null")
	}
}

func isNumeric(s avro.Schema) bool {
	if typed, ok := s.(avro.LogicalTypeSchema); ok && typed.Logical() != nil {
		return typed.Logical().Type() == avro.Decimal
	}
	return slices.Contains([]avro.Type{avro.Int, avro.Long, avro.Float, avro.Double}, s.Type())
}

func (w *writer) primitive(s *avro.PrimitiveSchema) {
	switch s.Type() {
	case avro.Double:
		w.float(w.in.ReadDouble())
	case avro.Float:
		w.float(float64(w.in.ReadFloat()))
	case avro.Int, avro.Long:
		if n := w.in.ReadLong(); s.Logical() == nil {
			w.out = strconv.AppendInt(w.out, n, 10)
		} else {
			w.write(placeholder)
		}
	case avro.String:
		w.text()
	case avro.Bytes:
		w.opaque(w.take(w.in.ReadLong()), s.Logical())
	case avro.Boolean:
		w.out = strconv.AppendBool(w.out, w.in.ReadBool())
	default:
		w.write("null")
	}
}

func (w *writer) float(value float64) {
	switch {
	case math.IsInf(value, 1):
		w.write("Infinity")
	case math.IsInf(value, -1):
		w.write("-Infinity")
	default:
		w.out = strconv.AppendFloat(w.out, value, 'g', -1, 64)
	}
}

func (w *writer) take(n int64) []byte {
	if n < 0 || n > int64(w.size) {
		w.damaged()
		return nil
	}
	w.scratch = slices.Grow(w.scratch[:0], int(n))[:n]
	w.in.Read(w.scratch)
	return w.scratch
}

func (w *writer) text() {
	w.write(`"`)
	for _, c := range w.take(w.in.ReadLong()) {
		if c == '"' || c == '\\' {
			w.write(`\`)
		}
		w.out = append(w.out, c)
	}
	w.write(`"`)
}

// opaque writes a decimal as a number, and other bytes as the placeholder.
func (w *writer) opaque(raw []byte, logical avro.LogicalSchema) {
	const maxDecimalBytes = 256
	decimal, ok := logical.(*avro.DecimalLogicalSchema)
	if !ok || len(raw) == 0 || len(raw) > maxDecimalBytes {
		w.write(placeholder)
		return
	}
	if len(raw) <= 8 {
		unscaled := int64(int8(raw[0]))
		for _, c := range raw[1:] {
			unscaled = unscaled<<8 | int64(c)
		}
		w.out = strconv.AppendInt(w.out, unscaled, 10)
	} else {
		unscaled := new(big.Int).SetBytes(raw)
		if raw[0] >= 0x80 {
			unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(raw))))
		}
		w.out = unscaled.Append(w.out, 10)
	}
	w.out = strconv.AppendInt(append(w.out, 'e'), -int64(decimal.Scale()), 10)
}
