package produce

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"strconv"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

// encoder writes samples in a form that ingest reads back exactly, apart from
// the rounding that float32 asks for.
type encoder struct {
	encoding config.Encoding
	dim      int
	// keys holds `"name":` for each feature, and seen those that have had a value.
	keys  [][]byte
	seen  []bool
	dense []float64
}

func newEncoder(encoding config.Encoding, schema *ingest.Schema) *encoder {
	e := &encoder{encoding: encoding, dim: schema.Dim, seen: make([]bool, len(schema.Features))}
	for _, name := range schema.Features {
		key, _ := json.Marshal(name) // a string always marshals
		e.keys = append(e.keys, append(key, ':'))
	}
	return e
}

func (e *encoder) append(dst []byte, s ingest.Sample) ([]byte, error) {
	for _, value := range s.Values {
		if math.IsInf(value, 0) || (e.encoding == config.EncodeFloat32 && math.IsInf(float64(float32(value)), 0)) {
			return dst, fmt.Errorf("the value %v cannot be written as %s", value, e.encoding)
		}
	}
	switch {
	case e.encoding == config.EncodeJSON && s.Indices != nil:
		return e.appendSparse(dst, s), nil
	case e.encoding == config.EncodeJSON && e.keys != nil:
		return e.appendObject(dst, s.Values), nil
	case e.encoding == config.EncodeCSV:
		return appendList(dst, e.expand(s), "NaN"), nil
	case e.encoding == config.EncodeFloat32:
		for _, value := range e.expand(s) {
			dst = binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(value)))
		}
		return dst, nil
	case e.encoding == config.EncodeFloat64:
		return binary.Append(dst, binary.LittleEndian, e.expand(s))
	default:
		return append(appendList(append(dst, '['), e.expand(s), "null"), ']'), nil
	}
}

// expand puts zeros between a sparse sample's entries.
func (e *encoder) expand(s ingest.Sample) []float64 {
	if s.Indices == nil {
		return s.Values
	}
	e.dense = append(e.dense[:0], make([]float64, e.dim)...)
	for i, index := range s.Indices {
		e.dense[index] = s.Values[i]
	}
	return e.dense
}

func (e *encoder) appendObject(dst []byte, values []float64) []byte {
	separator := byte('{')
	for i, value := range values {
		// A field that is only ever null would not be taken for a feature.
		gap := `"NaN"`
		e.seen[i] = e.seen[i] || !math.IsNaN(value)
		if e.seen[i] {
			gap = "null"
		}
		dst = appendNumber(append(append(dst, separator), e.keys[i]...), value, gap)
		separator = ','
	}
	return append(dst, '}')
}

func (e *encoder) appendSparse(dst []byte, s ingest.Sample) []byte {
	dst = fmt.Appendf(dst, `{"size":%d,"indices":[`, e.dim)
	for i, index := range s.Indices {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = strconv.AppendInt(dst, int64(index), 10)
	}
	return append(appendList(append(dst, `],"values":[`...), s.Values, "null"), "]}"...)
}

func appendList(dst []byte, values []float64, gap string) []byte {
	for i, value := range values {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendNumber(dst, value, gap)
	}
	return dst
}

func appendNumber(dst []byte, value float64, gap string) []byte {
	if math.IsNaN(value) {
		return append(dst, gap...)
	}
	return strconv.AppendFloat(dst, value, 'g', -1, 64)
}
