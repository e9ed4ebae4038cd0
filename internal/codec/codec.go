// Package codec reads and writes little-endian state through one description
// of it: the same calls encode or decode, so the two cannot drift apart.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrDamaged is the error of bytes that the description does not fit.
var ErrDamaged = errors.New("the stored state is damaged")

// Codec passes values to or from bytes. After an error it reads zeros.
type Codec struct {
	data    []byte
	reading bool
	version int
	err     error
}

// NewWriter returns a Codec that appends to data.
func NewWriter(data []byte) *Codec { return &Codec{data: data} }

// NewReader returns a Codec that decodes data.
func NewReader(data []byte) *Codec { return &Codec{data: data, reading: true} }

// Reading reports whether c decodes.
func (c *Codec) Reading() bool { return c.reading }

// Encoded returns what has been written, or is yet to be read.
func (c *Codec) Encoded() []byte { return c.data }

// Require records that the bytes are damaged unless holds, and reports whether all is well so far.
func (c *Codec) Require(holds bool) bool {
	if !holds && c.reading {
		c.err, c.data = ErrDamaged, nil
	}
	return c.err == nil
}

// Finish returns the error of a reader, which must have used all its bytes.
func (c *Codec) Finish() error {
	c.Require(len(c.data) == 0)
	return c.err
}

func (c *Codec) take(n int) []byte {
	if !c.Require(n <= len(c.data)) {
		return make([]byte, n)
	}
	taken := c.data[:n]
	c.data = c.data[n:]
	return taken
}

// Version passes the number of the present format, and refuses a later one.
func (c *Codec) Version(present int) error {
	c.version = present
	if c.Int(&c.version); c.version > present {
		return fmt.Errorf("the model was stored in format %d by a newer release; this one reads up to %d", c.version, present)
	}
	return nil
}

// Before reports whether the bytes are of a format older than the given one.
func (c *Codec) Before(version int) bool { return c.version < version }

// Uint passes a counter.
func (c *Codec) Uint(values ...*uint64) {
	for _, v := range values {
		if c.reading {
			*v = binary.LittleEndian.Uint64(c.take(8))
		} else {
			c.data = binary.LittleEndian.AppendUint64(c.data, *v)
		}
	}
}

// Int passes a size or an index, from 0 to 2³¹−1.
func (c *Codec) Int(values ...*int) {
	for _, v := range values {
		wide := uint64(*v)
		if c.Uint(&wide); c.reading && c.Require(wide <= math.MaxInt32) {
			*v = int(wide)
		}
	}
}

// Bool passes a flag.
func (c *Codec) Bool(values ...*bool) {
	for _, v := range values {
		bit := 0
		if *v {
			bit = 1
		}
		if c.Int(&bit); c.reading {
			*v = bit != 0
		}
	}
}

// Float passes numbers bit for bit.
func (c *Codec) Float(values ...*float64) {
	for _, v := range values {
		bits := math.Float64bits(*v)
		if c.Uint(&bits); c.reading {
			*v = math.Float64frombits(bits)
		}
	}
}

// Length passes the length of a list whose items take at least itemSize
// bytes, so that a damaged length cannot ask for more memory than was read.
func (c *Codec) Length(n, itemSize int) int {
	if c.Int(&n); !c.Require(n <= len(c.data)/itemSize) {
		return 0
	}
	return n
}

// List passes a list whose items take at least 16 bytes each.
func List[T any](c *Codec, list *[]T, pass func(*T)) {
	if n := c.Length(len(*list), 16); c.reading {
		*list = make([]T, n)
	}
	for i := range *list {
		pass(&(*list)[i])
	}
}

// Floats passes a list of numbers.
func (c *Codec) Floats(values *[]float64) {
	n := c.Length(len(*values), 8)
	if !c.reading {
		for _, v := range *values {
			c.data = binary.LittleEndian.AppendUint64(c.data, math.Float64bits(v))
		}
		return
	}
	*values = make([]float64, n)
	for i, from := 0, c.take(8*n); i < n; i++ {
		(*values)[i] = math.Float64frombits(binary.LittleEndian.Uint64(from[8*i:]))
	}
}

// Indices passes a list of indices, and whether it is nil.
func (c *Codec) Indices(values *[]int32) {
	present := *values != nil
	if c.Bool(&present); !present {
		return
	}
	n := c.Length(len(*values), 4)
	if !c.reading {
		c.data, _ = binary.Append(c.data, binary.LittleEndian, *values)
		return
	}
	*values = make([]int32, n)
	_, err := binary.Decode(c.take(4*n), binary.LittleEndian, *values)
	c.Require(err == nil)
}

// Bytes passes a byte string. A decoded one shares the reader's memory.
func (c *Codec) Bytes(value *[]byte) {
	n := c.Length(len(*value), 1)
	if c.reading {
		*value = c.take(n)
	} else {
		c.data = append(c.data, *value...)
	}
}

// String passes text.
func (c *Codec) String(value *string) {
	text := []byte(*value)
	if c.Bytes(&text); c.reading {
		*value = string(text)
	}
}
