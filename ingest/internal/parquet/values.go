package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/bytestreamsplit"
	"github.com/parquet-go/parquet-go/encoding/delta"
	"github.com/parquet-go/parquet-go/encoding/plain"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
)

var errCount = errors.New("a page does not hold the number of values that it declares")

// values are those of a page or a dictionary, end to end.
type values struct {
	data []byte
	// size is that of each. If it is 0, value i lies between offsets i and i+1.
	size    int
	offsets []uint32
	count   int

	decoded []byte // storage for data, where that is not the page itself
}

func (v *values) at(i int) []byte {
	if v.size > 0 {
		return v.data[i*v.size:][:v.size]
	}
	return v.data[v.offsets[i]:v.offsets[i+1]]
}

// decode reads n values of any encoding but a dictionary's. They may keep pointing into src.
func (v *values) decode(t *scalarType, encoding format.Encoding, src []byte, n int) (err error) {
	v.size, v.count, v.offsets = t.size, n, v.offsets[:0]
	switch {
	case n == 0:
		v.data = nil
		return nil
	case t.physical == format.Boolean:
		v.decoded, err = decodeBooleans(v.decoded[:0], encoding, src, n)
		v.data = v.decoded
	case encoding == format.Plain && t.size > 0:
		v.data = src
	default:
		err = v.expand(t, encoding, src)
		v.data = v.decoded
	}
	switch {
	case err != nil:
		return err
	case len(v.data) < n*v.size, v.size == 0 && len(v.offsets) <= n:
		return errCount
	case v.size == 0 && (!slices.IsSorted(v.offsets) || int(v.offsets[n]) > len(v.data)):
		return errCount
	}
	return nil
}

func (v *values) expand(t *scalarType, encoding format.Encoding, src []byte) (err error) {
	isDelta := encoding == format.DeltaBinaryPacked || encoding == format.DeltaLengthByteArray || encoding == format.DeltaByteArray
	dst := v.decoded[:0]
	switch {
	case isDelta && deltaCount(src) != uint64(v.count), encoding == format.ByteStreamSplit && len(src) != v.count*t.size:
		return errCount
	case encoding == format.Plain:
		v.decoded, v.offsets, err = new(plain.Encoding).DecodeByteArray(dst, src, v.offsets)
	case encoding == format.ByteStreamSplit:
		v.decoded, err = new(bytestreamsplit.Encoding).DecodeFixedLenByteArray(dst, src, t.size)
	case encoding == format.DeltaBinaryPacked && t.physical == format.Int32:
		v.decoded, err = appendIntegers(dst, src, new(delta.BinaryPackedEncoding).DecodeInt32)
	case encoding == format.DeltaBinaryPacked && t.physical == format.Int64:
		v.decoded, err = appendIntegers(dst, src, new(delta.BinaryPackedEncoding).DecodeInt64)
	case encoding == format.DeltaLengthByteArray && t.size == 0:
		v.decoded, v.offsets, err = new(delta.LengthByteArrayEncoding).DecodeByteArray(dst, src, v.offsets)
	case encoding == format.DeltaByteArray && t.size == 0:
		v.decoded, v.offsets, err = new(delta.ByteArrayEncoding).DecodeByteArray(dst, src, v.offsets)
	case encoding == format.DeltaByteArray && t.physical == format.FixedLenByteArray:
		v.decoded, err = new(delta.ByteArrayEncoding).DecodeFixedLenByteArray(dst, src, t.size)
	default:
		err = unsupported(encoding)
	}
	return err
}

func unsupported(encoding format.Encoding) error {
	return fmt.Errorf("encoding %d (%s) is not supported here", int(encoding), encoding)
}

// deltaCount returns the third number in the header of the delta encodings, or 0.
func deltaCount(src []byte) (count uint64) {
	for range 3 {
		var n int
		if count, n = binary.Uvarint(src); n <= 0 {
			return 0
		}
		src = src[n:]
	}
	return count
}

func appendIntegers[T int32 | int64](dst, src []byte, decode func([]T, []byte) ([]T, error)) ([]byte, error) {
	integers, err := decode(nil, src)
	if err != nil {
		return dst, err
	}
	return binary.Append(dst, binary.LittleEndian, integers)
}

// decodeBooleans gives each value a byte.
func decodeBooleans(dst []byte, encoding format.Encoding, src []byte, n int) ([]byte, error) {
	if encoding == format.RLE {
		runs, _, err := cutPrefixed(src)
		if err != nil {
			return dst, err
		}
		return decodeRuns(dst, runs, 1, n, (*rle.Encoding).DecodeLevels)
	}
	if encoding != format.Plain {
		return dst, unsupported(encoding)
	}
	for i := range min(n, 8*len(src)) {
		dst = append(dst, src[i/8]>>(i%8)&1)
	}
	return dst, nil
}

// cutPrefixed splits off data that is led by its length.
func cutPrefixed(src []byte) (data, rest []byte, err error) {
	if len(src) < 4 || int64(binary.LittleEndian.Uint32(src)) > int64(len(src)-4) {
		return nil, nil, errCount
	}
	end := 4 + int(binary.LittleEndian.Uint32(src))
	return src[4:end], src[end:], nil
}

// decodeRuns reads n integers of the given number of bits from the hybrid of
// run lengths and bit packing. It first walks the runs' headers, so that a
// damaged count is refused before room is made for it.
func decodeRuns[T uint8 | int32](dst []T, src []byte, bits, n int, decode func(*rle.Encoding, []T, []byte) ([]T, error)) ([]T, error) {
	// A writer may fill up its last run, and may then leave out the bytes of the filling.
	const maxFilling = 1 << 16
	if bits == 0 {
		dst = resize(dst, n)
		clear(dst)
		return dst, nil
	}
	end := 0
	for wanted := n; wanted > 0; {
		header, length := binary.Uvarint(src[min(end, len(src)):])
		if length <= 0 || header>>1 == 0 || header>>1 > uint64(wanted+maxFilling) {
			return dst, errCount
		}
		count, stored, needed := int(header>>1), (bits+7)/8, (bits+7)/8
		if packed := header&1 == 1; packed {
			count, stored, needed = 8*count, count*bits, (min(8*count, wanted)*bits+7)/8
		}
		if end+length+needed > len(src) {
			return dst, errCount
		}
		end, wanted = end+length+stored, wanted-count
	}
	if end > len(src) {
		src = slices.Concat(src, make([]byte, end-len(src)))
	}
	dst, err := decode(&rle.Encoding{BitWidth: bits}, dst[:0], src[:end])
	if err != nil {
		return dst, err
	}
	return dst[:n], nil
}
