package parquet

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/streamopt/streamopt/ingest/internal/jsontext"
	"github.com/streamopt/streamopt/ingest/internal/npy"
)

// meaning is what a column's values stand for.
type meaning int

const (
	opaque meaning = iota
	number
	decimal
	text
	boolean
	uuid
	// clocked is an integer that counts time.
	clocked
	// julianInstant is the timestamp of Spark, Hive and Impala: nanoseconds into a Julian day.
	julianInstant
)

// scalarType is the type of a column.
type scalarType struct {
	physical format.Type
	// size is the number of bytes in a value, or 0 if that varies. A boolean takes one once decoded.
	size    int
	meaning meaning

	encoding npy.Type       // of a number
	scale    int64          // of a decimal
	clock    jsontext.Clock // of a time
}

func (t *scalarType) isNumeric() bool { return t.meaning == number || t.meaning == decimal }

func scalarTypeOf(e *format.SchemaElement) (scalarType, error) {
	t := scalarType{physical: e.Type.V}
	switch e.Type.V {
	case format.Boolean:
		t.size, t.meaning = 1, boolean
	case format.Int32:
		t.setNumber('i', 4)
		t.annotateInteger(e)
	case format.Int64:
		t.setNumber('i', 8)
		t.annotateInteger(e)
	case format.Int96:
		t.size, t.meaning = 12, julianInstant
	case format.Float:
		t.setNumber('f', 4)
	case format.Double:
		t.setNumber('f', 8)
	case format.ByteArray:
		t.meaning = text
		t.annotateBytes(e)
	case format.FixedLenByteArray:
		t.size = int(e.TypeLength.V)
		t.annotateBytes(e)
	}
	if !e.Type.Valid || (t.size <= 0 && t.physical != format.ByteArray) {
		return t, fmt.Errorf("column %.60q has no valid type", e.Name)
	}
	return t, nil
}

func (t *scalarType) setNumber(kind byte, size int) {
	t.size, t.meaning, t.encoding = size, number, npy.Type{Kind: kind, Size: size}
}

// logicalType also translates the "converted type" of older writers, where it matters.
func logicalType(e *format.SchemaElement) format.LogicalTypeValue {
	if e.LogicalType.Value != nil || !e.ConvertedType.Valid {
		return e.LogicalType.Value
	}
	millis, micros := format.TimeUnit{Value: &format.MilliSeconds{}}, format.TimeUnit{Value: &format.MicroSeconds{}}
	switch e.ConvertedType.V {
	case deprecated.Decimal:
		return &format.DecimalType{Scale: e.Scale.V}
	case deprecated.Date:
		return &format.DateType{}
	case deprecated.TimeMillis:
		return &format.TimeType{Unit: millis}
	case deprecated.TimeMicros:
		return &format.TimeType{Unit: micros}
	case deprecated.TimestampMillis:
		return &format.TimestampType{Unit: millis}
	case deprecated.TimestampMicros:
		return &format.TimestampType{Unit: micros}
	case deprecated.Uint8, deprecated.Uint16, deprecated.Uint32, deprecated.Uint64:
		return &format.IntType{IsSigned: false}
	default:
		return nil
	}
}

func (t *scalarType) annotateInteger(e *format.SchemaElement) {
	switch logical := logicalType(e).(type) {
	case *format.IntType:
		if !logical.IsSigned {
			t.encoding.Kind = 'u'
		}
	case *format.DecimalType:
		t.meaning, t.scale = decimal, int64(logical.Scale)
	case *format.DateType:
		t.meaning, t.clock = clocked, jsontext.Days
	case *format.TimeType:
		t.setClock(jsontext.TimeOfDay, logical.Unit)
	case *format.TimestampType:
		t.setClock(jsontext.Instant, logical.Unit)
	case *format.NullType:
		t.meaning = opaque
	}
}

func (t *scalarType) setClock(spelling string, unit format.TimeUnit) {
	t.meaning = opaque
	if unit.Value != nil {
		t.meaning, t.clock = clocked, jsontext.Clock{Spelling: spelling, Unit: unit.Value.Duration()}
	}
}

func (t *scalarType) annotateBytes(e *format.SchemaElement) {
	switch logical := logicalType(e).(type) {
	case *format.DecimalType:
		t.meaning, t.scale = decimal, int64(logical.Scale)
	case *format.Float16Type:
		if t.size == 2 {
			t.setNumber('f', 2)
		}
	case *format.UUIDType:
		if t.size == 16 {
			t.meaning = uuid
		}
	}
}

// appendJSON adds one value, given as the PLAIN encoding has it.
func (t *scalarType) appendJSON(dst, raw []byte) []byte {
	switch {
	case t.meaning == number:
		return t.appendNumber(dst, raw)
	case t.meaning == decimal && (t.physical == format.Int32 || t.physical == format.Int64):
		return jsontext.AppendScaled(dst, signed(raw), t.scale)
	case t.meaning == decimal:
		return jsontext.AppendDecimal(dst, raw, t.scale)
	case t.meaning == text && utf8.Valid(raw):
		return jsontext.AppendString(dst, raw)
	case t.meaning == boolean:
		return strconv.AppendBool(dst, raw[0] != 0)
	case t.meaning == uuid:
		return appendUUID(dst, raw)
	case t.meaning == clocked:
		return t.clock.Append(dst, signed(raw))
	case t.meaning == julianInstant:
		const julianDayOf1970, secondsPerDay = 2440588, 24 * 60 * 60
		return jsontext.AppendTime(dst, time.Unix((signed(raw[8:])-julianDayOf1970)*secondsPerDay, signed(raw[:8])), jsontext.Instant)
	default:
		return jsontext.AppendBytes(dst, raw)
	}
}

// appendNumber keeps every digit of an integer, which may be an identifier.
func (t *scalarType) appendNumber(dst, raw []byte) []byte {
	switch t.encoding.Kind {
	case 'i':
		return strconv.AppendInt(dst, signed(raw), 10)
	case 'u':
		spare := 64 - 8*len(raw)
		return strconv.AppendUint(dst, uint64(signed(raw))<<spare>>spare, 10)
	default:
		return jsontext.AppendFloat(dst, t.encoding.Value(raw))
	}
}

// signed reads a little-endian integer of 4 or 8 bytes.
func signed(raw []byte) int64 {
	if len(raw) == 4 {
		return int64(int32(binary.LittleEndian.Uint32(raw)))
	}
	return int64(binary.LittleEndian.Uint64(raw))
}

func appendUUID(dst, raw []byte) []byte {
	separator := byte('"')
	for _, part := range [...][]byte{raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:]} {
		dst, separator = hex.AppendEncode(append(dst, separator), part), '-'
	}
	return append(dst, '"')
}
