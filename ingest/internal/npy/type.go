package npy

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unsafe"
)

// Type is the encoding of one value.
type Type struct {
	// Kind is NumPy's letter: 'f', 'i', 'u' or 'b'.
	Kind      byte `json:"kind"`
	Size      int  `json:"size"`
	BigEndian bool `json:"big_endian,omitempty"`
}

// The little-endian floats.
var (
	Float32 = Type{Kind: 'f', Size: 4}
	Float64 = Type{Kind: 'f', Size: 8}
)

var hostIsLittleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

func parseType(descr string) (Type, error) {
	var t Type
	if len(descr) >= 3 && strings.IndexByte("<>|=", descr[0]) >= 0 {
		size, _ := strconv.Atoi(descr[2:]) // 0 is not valid
		t = Type{Kind: descr[1], Size: size, BigEndian: descr[0] == '>'}
	}
	if !t.Valid() {
		return t, fmt.Errorf("the array has type %.40q, which is not a portable real number; save it after .astype(float)", descr)
	}
	return t, nil
}

// Valid reports whether values of this type can be read.
func (t Type) Valid() bool {
	switch t.Kind {
	case 'f':
		return t.Size == 2 || t.Size == 4 || t.Size == 8
	case 'i', 'u':
		return t.Size == 1 || t.Size == 2 || t.Size == 4 || t.Size == 8
	default:
		return t.Kind == 'b' && t.Size == 1
	}
}

// View returns raw as floats without copying, or nil if it cannot.
func (t Type) View(raw []byte) []float64 {
	start := unsafe.Pointer(unsafe.SliceData(raw))
	if t != Float64 || !hostIsLittleEndian || uintptr(start)%8 != 0 {
		return nil
	}
	return unsafe.Slice((*float64)(start), len(raw)/8)
}

// Append adds the values in raw to dst.
func (t Type) Append(dst []float64, raw []byte) []float64 {
	n := len(raw) / t.Size
	dst = slices.Grow(dst, n)[:len(dst)+n]
	out := dst[len(dst)-n:]
	switch {
	case t == Float64 && hostIsLittleEndian:
		copy(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(out))), 8*n), raw)
	case t == Float32:
		for i := range out {
			out[i] = float64(math.Float32frombits(binary.LittleEndian.Uint32(raw[4*i:])))
		}
	case t.Size == 1 && t.Kind != 'i':
		for i, c := range raw {
			out[i] = float64(c)
		}
	default:
		for i := range out {
			out[i] = t.Value(raw[i*t.Size:][:t.Size])
		}
	}
	return dst
}

// AppendFloat64 adds the values to dst in the encoding [Float64].
func AppendFloat64(dst []byte, values []float64) []byte {
	if hostIsLittleEndian {
		return append(dst, unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))...)
	}
	for _, value := range values {
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(value))
	}
	return dst
}

// Value decodes a single value.
func (t Type) Value(raw []byte) float64 {
	switch t {
	case Float32:
		return float64(math.Float32frombits(binary.LittleEndian.Uint32(raw)))
	case Float64:
		return math.Float64frombits(binary.LittleEndian.Uint64(raw))
	}
	var word uint64
	for i, c := range raw {
		if t.BigEndian {
			word = word<<8 | uint64(c)
		} else {
			word |= uint64(c) << (8 * i)
		}
	}
	switch spare := 64 - 8*t.Size; {
	case t.Kind == 'i':
		return float64(int64(word<<spare) >> spare)
	case t.Kind != 'f':
		return float64(word)
	case t.Size == 2:
		return half(uint16(word))
	case t.Size == 4:
		return float64(math.Float32frombits(uint32(word)))
	default:
		return math.Float64frombits(word)
	}
}

func half(word uint16) float64 {
	exponent, fraction := int(word>>10&31), float64(word&1023)
	var magnitude float64
	switch {
	case exponent == 0:
		magnitude = math.Ldexp(fraction, -24)
	case exponent < 31:
		magnitude = math.Ldexp(1024+fraction, exponent-25)
	case fraction == 0:
		magnitude = math.Inf(1)
	default:
		return math.NaN()
	}
	if word>>15 == 1 {
		return -magnitude
	}
	return magnitude
}
