package npy

import (
	"encoding/binary"
	"strconv"
)

// Digits spells the 64-bit integer that raw starts with, which a float64 would round.
func (t Type) Digits(raw []byte) []byte {
	word := binary.LittleEndian.Uint64(raw)
	if t.BigEndian {
		word = binary.BigEndian.Uint64(raw)
	}
	if t.Kind == 'i' {
		return strconv.AppendInt(nil, int64(word), 10)
	}
	return strconv.AppendUint(nil, word, 10)
}
