package kafkaconn

import "encoding/binary"

// parser reads Kafka's wire types from a buffer without copying or allocating.
// After the first overrun every read gives zero and failed is set.
type parser struct {
	rest   []byte
	failed bool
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

// varBytes reads bytes that follow their length. A length of -1 stands for nil.
func (p *parser) varBytes() []byte {
	if n := int(p.varint()); n != -1 {
		return p.take(n)
	}
	return nil
}
