package decode

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/streamopt/streamopt/ingest/internal/number"
	"github.com/streamopt/streamopt/internal/option"
)

// MaxLabelBytes is the longest that a key, a tag or the name of a sample may be.
const MaxLabelBytes = 256

// RecordKey stands for the key of a Kafka record wherever a label is named.
const RecordKey = "@key"

// Role is what a label is used for.
type Role string

// The roles.
const (
	// Key labels, joined in order, say whose sample it is.
	Key Role = "key"
	// Filter labels must hold one of their Values, or the sample is not wanted.
	Filter Role = "filter"
	// Group is shared by the readings of one sample.
	Group Role = "group"
	// Tag names the feature that a reading belongs to.
	Tag Role = "tag"
	// Time is the time that the user named, which every sample must have.
	Time Role = "time"
	// Clock is a time that was recognised, which a sample may lack.
	Clock Role = "clock"
)

func (r Role) option() option.Name {
	return map[Role]option.Name{
		Key: option.By, Filter: option.Where, Group: option.SampleBy, Tag: option.Pivot, Time: option.TimeField,
	}[r]
}

// Label is a field that says something about a sample, and is no feature of it.
type Label struct {
	Role Role `json:"role"`
	// Name is the field as the user wrote it.
	Name   string   `json:"name"`
	Values []string `json:"values,omitempty"`

	// Settling finds the field: in a Column of the sample, counted from 1, or
	// at a Path beside the samples of a JSON record. RecordKey has neither.
	Column int    `json:"column,omitempty"`
	Path   string `json:"path,omitempty"`
}

// Labels is what the labels of one row hold.
type Labels struct {
	Key, Group, Tag string
	// List tells apart the lists in one record that rows came from.
	List int

	time labelCell
}

// labelCell is a label as it was written. The zero value is a missing one.
type labelCell struct {
	text []byte
	form labelForm
	// value is that of a packed number.
	value float64
	// nanos is that of a parsed time, since 1970.
	nanos int64
}

type labelForm uint8

const (
	noLabel labelForm = iota
	// verbatim is a JSON string or a Kafka key, where "7.0" is not 7.
	verbatim
	// bare is a table's cell or a JSON literal, which may be a number.
	bare
	packed
	parsed
)

// largestExactInteger is where float64 stops telling whole numbers apart.
const largestExactInteger = 1 << 53

func isWhole(value float64) bool {
	return value == math.Trunc(value) && math.Abs(value) <= largestExactInteger
}

// appendTo writes the label as text. A whole number loses its decimal point,
// and all else stays as written, so that 007 and 1.10 remain what they are.
func (c labelCell) appendTo(dst []byte, style number.Style) []byte {
	switch {
	case c.form == packed && isWhole(c.value):
		return strconv.AppendInt(dst, int64(c.value), 10)
	case c.form == packed && c.value == float64(float32(c.value)) && c.value != math.Trunc(c.value):
		return strconv.AppendFloat(dst, c.value, 'g', -1, 32)
	case c.form == packed:
		return strconv.AppendFloat(dst, c.value, 'f', -1, 64)
	case c.form == bare && bytes.IndexByte(c.text, style.Mark()) > 0:
		padded := c.text[0] == '0' && c.text[1] != style.Mark()
		if value, ok := style.Parse(c.text); ok && !padded && isWhole(value) && math.Abs(value) < largestExactInteger {
			return strconv.AppendInt(dst, int64(value), 10)
		}
	}
	return append(dst, c.text...)
}

// among reports whether the label is one of the values, as text or as a number.
func (c labelCell) among(values []string, style number.Style) bool {
	var buffer [64]byte
	text := c.appendTo(buffer[:0], style)
	return slices.ContainsFunc(values, func(value string) bool {
		if value == string(text) {
			return true
		}
		want, err := strconv.ParseFloat(value, 64)
		if err != nil || c.form == verbatim || c.form == noLabel || !bytes.ContainsAny([]byte(value), ".eE") {
			return false
		}
		got, ok := style.Parse(text)
		return ok && got == want
	})
}

// appendEscaped makes text valid UTF-8 without making two texts alike: a stray
// byte becomes U+FFFD and two hexadecimal digits, and so does each byte of a
// real U+FFFD. With joined set, a slash or a backslash gets a backslash.
func appendEscaped(dst, text []byte, joined bool) []byte {
	const digits = "0123456789abcdef"
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case r == utf8.RuneError:
			size = 1
			dst = append(utf8.AppendRune(dst, r), digits[text[0]>>4], digits[text[0]&15])
		case joined && (r == '/' || r == '\\'):
			dst = append(dst, '\\', text[0])
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

// interner hands out one string for each text, so that a key or a tag that has
// been seen costs no allocation.
type interner map[string]string

// maxInterned bounds the memory when every record has a new key.
const maxInterned = 1 << 20

func (in interner) intern(text []byte) string {
	s, found := in[string(text)]
	if !found {
		if len(in) == maxInterned {
			clear(in)
		}
		s = string(text)
		in[s] = s
	}
	return s
}
