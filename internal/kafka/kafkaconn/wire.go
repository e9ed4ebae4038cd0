package kafkaconn

import (
	"encoding/binary"
	"errors"
)

var errMalformed = errors.New("the broker sent a malformed response")

// parser reads Kafka's wire types from a buffer without copying. After the
// first overrun every read gives zero and failed is set.
type parser struct {
	rest []byte
	// flexible selects the compact lengths and tagged fields of newer messages.
	flexible bool
	failed   bool
}

func (p *parser) take(n int) []byte {
	if n < 0 || n > len(p.rest) {
		p.rest, p.failed = nil, true
		return nil
	}
	taken := p.rest[:n:n]
	p.rest = p.rest[n:]
	return taken
}

func (p *parser) fixed(size int) (value uint64) {
	for _, b := range p.take(size) {
		value = value<<8 | uint64(b)
	}
	return value
}

func (p *parser) int16() int16 { return int16(p.fixed(2)) }
func (p *parser) int32() int32 { return int32(p.fixed(4)) }
func (p *parser) int64() int64 { return int64(p.fixed(8)) }

func (p *parser) uvarint() uint64 {
	value, size := binary.Uvarint(p.rest)
	if size <= 0 {
		p.rest, p.failed = nil, true
		return 0
	}
	p.rest = p.rest[size:]
	return value
}

func (p *parser) varint() int64 {
	zigzag := p.uvarint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// length reads the size of an array or byte string; null is negative.
func (p *parser) length() int {
	if p.flexible {
		return int(p.uvarint()) - 1
	}
	return int(p.int32())
}

// count reads the size of an array, which cannot exceed the bytes left.
func (p *parser) count() int {
	n := p.length()
	if n > len(p.rest) {
		p.rest, p.failed = nil, true
		return 0
	}
	return max(n, 0)
}

func (p *parser) nullable(n int) []byte {
	if n == -1 {
		return nil
	}
	return p.take(n)
}

func (p *parser) bytes() []byte    { return p.nullable(p.length()) }
func (p *parser) varBytes() []byte { return p.nullable(int(p.varint())) }

func (p *parser) skipText() {
	if p.flexible {
		p.bytes()
	} else {
		p.nullable(int(p.int16()))
	}
}

func (p *parser) skipTags() {
	if !p.flexible {
		return
	}
	for n := p.uvarint(); n > 0 && !p.failed; n-- {
		p.uvarint()
		p.take(int(p.uvarint()))
	}
}

func (p *parser) err() error {
	if p.failed {
		return errMalformed
	}
	return nil
}

// builder writes the two requests that kafka-go has no version of: those that
// carry topic IDs. Both use the flexible encoding.
type builder []byte

func (b *builder) int8(v int8)   { *b = append(*b, byte(v)) }
func (b *builder) int16(v int16) { *b = binary.BigEndian.AppendUint16(*b, uint16(v)) }
func (b *builder) int32(v int32) { *b = binary.BigEndian.AppendUint32(*b, uint32(v)) }
func (b *builder) int64(v int64) { *b = binary.BigEndian.AppendUint64(*b, uint64(v)) }
func (b *builder) raw(v []byte)  { *b = append(*b, v...) }
func (b *builder) length(n int)  { *b = binary.AppendUvarint(*b, uint64(n+1)) }
func (b *builder) noTags()       { b.int8(0) }

func (b *builder) text(s string) {
	b.length(len(s))
	*b = append(*b, s...)
}
