package avro

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/hamba/avro/v2"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

// placeholder stands for a value that is not to be a feature, such as a time.
const placeholder = `"text"`

// writer walks a schema, reading Avro and writing JSON.
type writer struct {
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

func (w *writer) translate(dst []byte, s *schema, payload []byte) ([]byte, *decode.Refusal) {
	w.in.Reset(payload).Error = nil
	w.out, w.limit, w.size, w.refusal = dst, len(dst)+decode.MaxRecordBytes, len(payload), nil
	w.inFeature = w.features[""]
	w.value(s, 0)
	if w.sound() {
		w.in.Peek()
		if w.in.Error == nil {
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

func (w *writer) value(s *schema, depth int) {
	if depth > decode.MaxDepth {
		w.refusal = &decode.Refusal{Reason: decode.TooLarge, Message: "the Avro record is nested deeper than the limit of " + strconv.Itoa(decode.MaxDepth) + " levels"}
		return
	}
	start := len(w.out)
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
		w.scalar(s)
		// A time becomes no feature, but a model that has one keeps it.
		if s.logical == temporal && !w.inFeature {
			w.out = append(w.out[:start], placeholder...)
		}
	}
}

func (w *writer) record(fields []field, depth int) {
	outer := w.inFeature
	w.write("{")
	for i := 0; i < len(fields) && w.sound(); i++ {
		if i > 0 {
			w.write(",")
		}
		name := w.nameOf(&fields[i])
		w.out = append(appendQuoted(w.out, name), ':')
		w.inFeature = w.features[name]
		w.value(fields[i].schema, depth)
	}
	w.write("}")
	w.inFeature = outer
}

func (w *writer) nameOf(f *field) string {
	for _, alias := range f.aliases {
		if w.known[alias] && !w.known[f.name] {
			return alias
		}
	}
	return f.name
}

func (w *writer) collection(opening, closing byte, items *schema, depth int) {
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

func (w *writer) union(branches []*schema, depth int) {
	switch i := w.in.ReadLong(); {
	case i < 0 || i >= int64(len(branches)):
		w.damaged()
	case branches[i].kind != avro.Null:
		w.value(branches[i], depth)
	case slices.ContainsFunc(branches, isNumeric):
		w.write("NaN") // a feature, even if it is null in all the first records
	default:
		w.write("null")
	}
}

func isNumeric(s *schema) bool {
	switch s = s.target(); s.kind {
	case avro.Int, avro.Long, avro.Float, avro.Double:
		return s.logical != temporal
	default:
		return s.logical == decimal || s.logical == bigDecimal
	}
}

func (w *writer) scalar(s *schema) {
	switch s.kind {
	case avro.Double:
		w.float(w.in.ReadDouble())
	case avro.Float:
		w.float(float64(w.in.ReadFloat()))
	case avro.Int, avro.Long:
		w.out = strconv.AppendInt(w.out, w.in.ReadLong(), 10)
	case avro.String:
		w.text()
	case avro.Bytes:
		w.opaque(w.take(w.in.ReadLong()), s)
	case avro.Fixed:
		w.opaque(w.take(s.size), s)
	case avro.Enum:
		w.in.ReadInt()
		w.write(placeholder)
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

func (w *writer) text() { w.out = appendQuoted(w.out, w.take(w.in.ReadLong())) }

// appendQuoted escapes only what would end the string, which is all that the decoder needs.
func appendQuoted[T string | []byte](dst []byte, text T) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			dst = append(dst, '\\')
		}
		dst = append(dst, text[i])
	}
	return append(dst, '"')
}

// opaque writes a decimal as a number, and other bytes as the placeholder.
func (w *writer) opaque(raw []byte, s *schema) {
	switch s.logical {
	case decimal:
		w.decimal(raw, s.scale)
	case bigDecimal:
		w.decimal(splitBigDecimal(raw))
	default:
		w.write(placeholder)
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

// decimal writes a big-endian two's-complement integer, divided by 10 to the power of scale.
func (w *writer) decimal(raw []byte, scale int64) {
	const maxDecimalBytes = 256
	if len(raw) == 0 || len(raw) > maxDecimalBytes {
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
	w.out = strconv.AppendInt(append(w.out, 'e'), -scale, 10)
}
