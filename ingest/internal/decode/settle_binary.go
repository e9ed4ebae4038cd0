package decode

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/streamopt/streamopt/ingest/internal/npy"
	"github.com/streamopt/streamopt/internal/option"
)

func isControl(c byte) bool { return c < ' ' && c != '\t' && c != '\n' && c != '\r' }

// plausiblyText allows for a few letters from a legacy code page.
func plausiblyText(record []byte) bool {
	high := 0
	for _, c := range record {
		if isControl(c) {
			return false
		}
		high += int(c >> 7)
	}
	return utf8.Valid(record) || (high <= len(record)/8 && len(record) > 16)
}

// surelyText catches text that happens to be as long as a binary sample.
// Floats almost always fail it within their first bytes.
func surelyText(record []byte) bool {
	for _, c := range record {
		if isControl(c) || c > '~' {
			return false
		}
	}
	return len(record) >= 64 || json.Valid(record) || len(bytes.Trim(record, "0123456789.,;+-e \t\r\n")) == 0
}

// SettleBinary lays out rows of a known type and width.
func SettleBinary(format Format, kind npy.Type, width int, o Options) (Detection, error) {
	v, err := binaryDetection(format, kind, width, o)
	if err == nil && o.Dim != 0 && v.Layout.Dim != o.Dim {
		return Detection{}, errors.New(dimMismatch(v.Layout.Dim, o.Dim).Message)
	}
	return v, err
}

func binaryDetection(format Format, kind npy.Type, width int, o Options) (Detection, error) {
	l := &Layout{Format: format, Type: kind, Width: width, Dim: width}
	if !o.Selects() {
		return Detection{Layout: l}, nil
	}
	columns := make([]column, width)
	for i := range columns {
		columns[i].numbers = 1
	}
	return choose(l, columns, o)
}

func binaryCandidates(records []numbered, o Options, unusable []*Refusal) (candidates []candidate) {
	unit := 4
	if o.Format == Float64 {
		unit = 8
	}
	for _, group := range groupBy(records, func(r numbered) int { return len(r.bytes) }) {
		size := len(group[0].bytes)
		var why *Refusal
		switch {
		case o.Format == NPY:
			why = refusef(Malformed, "npy is read from files only")
		case size == 0 || size%unit != 0:
			why = refusef(WrongLength, "%d bytes are not a whole number of floats%s", size, schemaHint(contents(group)))
		case size/8 > MaxDim:
			why = refusef(TooLarge, "the sample has more than the limit of %d values", MaxDim)
		default:
			candidates = append(candidates, candidate{group, func() (Detection, error) { return floatDetection(contents(group), o) }})
		}
		for _, record := range group {
			unusable[record.index] = why
		}
	}
	return candidates
}

func floatDetection(records [][]byte, o Options) (Detection, error) {
	format := o.Format
	if format == "" {
		var err error
		if format, err = floatFormat(records, o); err != nil {
			return Detection{}, err
		}
	}
	width := len(records[0]) / format.Type().Size
	if width > MaxDim {
		return Detection{}, errTooWide
	}
	v, err := binaryDetection(format, format.Type(), width, o)
	v.inferred = o.Format == ""
	return v, err
}

// schemaHint says what the records need, if they look like a format that has a schema.
func schemaHint(records [][]byte) string {
	switch {
	case areFramed(records):
		return "; this looks like Avro or Protobuf, which needs " + option.Registry.String()
	case !slices.ContainsFunc(records, func(record []byte) bool { return !isProtobuf(record) }):
		return "; this looks like Protobuf, which needs " + option.Proto.String()
	default:
		return ""
	}
}

// areFramed recognises the Confluent wire format: a zero, then a small schema ID.
func areFramed(records [][]byte) bool {
	for _, record := range records {
		if len(record) <= 5 || record[0] != 0 || !bytes.Equal(record[:5], records[0][:5]) {
			return false
		}
	}
	id := binary.BigEndian.Uint32(records[0][1:])
	return id != 0 && id < 1<<21
}

// isProtobuf reports whether a record is whole fields with small numbers, in
// the order in which serialisers write them. A few bytes could be that by chance.
func isProtobuf(record []byte) bool {
	const fewestBytes, largestStep = 9, 16
	if len(record) < fewestBytes {
		return false
	}
	for previous := protowire.Number(0); len(record) > 0; {
		number, kind, n := protowire.ConsumeField(record)
		if n < 0 || kind == protowire.StartGroupType || number < previous || number > previous+largestStep {
			return false
		}
		previous, record = number, record[n:]
	}
	return true
}

// floatFormat tells float32 from float64, or says that it cannot.
//
// The low half of a float64 is the tail of its significand: read as a float32
// it is zero, or of any magnitude at all. Were the data float32, that half
// would be a measurement like its neighbour.
func floatFormat(records [][]byte, o Options) (Format, error) {
	size := len(records[0])
	e := weighFloats(records)
	single, double := e.singles.ordinary(), size%8 == 0 && e.doubles.ordinary()
	hint := schemaHint(records)
	switch {
	case double && e.lows.wild():
		return Float64, nil
	case double && single && e.lows.count == 0 && e.coarse && e.doubles.count >= 4:
		return Float64, nil // small integers, such as pixels
	case hint != "":
	case single && (!double || e.lows.count >= 16 && e.lows.ordinary() && !e.integral):
		return Float32, nil
	case double && size == 8*o.Dim:
		return Float64, nil
	case single && size == 4*o.Dim:
		return Float32, nil
	}
	if hint == "" && double {
		return "", fmt.Errorf("records of %d bytes could be %d float32 or %d float64 values; say which with %s", size, size/4, size/8, option.Format)
	}
	return "", fmt.Errorf("records of %d bytes do not look like little-endian floats%s; %s reads them regardless", size, hint, option.FloatFormat)
}

// magnitudes counts distinct values other than zero and NaN, and how many of
// them are too small or too large to be measurements.
type magnitudes struct {
	seen              map[float64]bool
	count, tiny, huge int
}

func (m *magnitudes) add(value, limit float64) {
	if value = math.Abs(value); value == 0 || math.IsNaN(value) || m.seen[value] {
		return
	}
	if m.seen == nil {
		m.seen = map[float64]bool{}
	}
	m.seen[value] = true
	m.count++
	if value < 1/limit {
		m.tiny++
	} else if value > limit {
		m.huge++
	}
}

func (m *magnitudes) ordinary() bool { return 20*(m.tiny+m.huge) <= m.count }

func (m *magnitudes) wild() bool { return m.tiny > 0 && m.huge > 0 && 5*(m.tiny+m.huge) >= m.count }

const (
	// No measurement lies beyond these magnitudes, or below their reciprocals.
	largestSingle = 1e15
	largestDouble = 1e30
	// enoughValues bounds the work on wide records.
	enoughValues = 1 << 14
)

// floatEvidence holds the records read as float32, as float64, and as the low
// halves of float64 values.
type floatEvidence struct {
	singles, doubles, lows magnitudes
	// As float64, the values are all integers, or all modest multiples of 1/16.
	integral, coarse bool
}

func weighFloats(records [][]byte) floatEvidence {
	e := floatEvidence{integral: true, coarse: true}
	for _, record := range records {
		for i, value := range npy.Float32.Append(nil, record) {
			e.singles.add(value, largestSingle)
			if i%2 == 0 {
				e.lows.add(value, largestSingle)
			}
		}
		for _, value := range slices.DeleteFunc(npy.Float64.Append(nil, record), math.IsNaN) {
			e.doubles.add(value, largestDouble)
			e.integral = e.integral && value == math.Trunc(value) && math.Abs(value) < 1<<53
			e.coarse = e.coarse && 16*value == math.Trunc(16*value) && math.Abs(value) < 1<<21
		}
		if e.singles.count > enoughValues {
			break
		}
	}
	return e
}
