// Package jsontext spells the values of typed formats (Avro, Protobuf and
// Parquet) as the JSON that package decode reads. Their fields are then chosen,
// matched, reshaped and reported exactly as those of JSON objects are.
package jsontext

import (
	"encoding/hex"
	"math"
	"math/big"
	"strconv"
)

const (
	// Placeholder stands for a value that is no feature and has no useful spelling.
	Placeholder = `"text"`
	// MissingNumber is a gap in a field whose type is numeric. Unlike null, it
	// makes the field a feature even if all the first records have a gap there.
	MissingNumber = "NaN"
)

// AppendString adds text in quotes. Bytes that are not UTF-8 pass through.
func AppendString[T string | []byte](dst []byte, text T) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ':
			dst = hex.AppendEncode(append(dst, `\u00`...), []byte{c})
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

// AppendBytes adds bytes that are short enough to be an identifier in
// hexadecimal, and longer ones as the placeholder.
func AppendBytes(dst, raw []byte) []byte {
	const longestIdentifier = 64
	if len(raw) > longestIdentifier {
		return append(dst, Placeholder...)
	}
	return append(hex.AppendEncode(append(dst, `"0x`...), raw), '"')
}

// AppendFloat adds a number so that it reads back exactly.
func AppendFloat(dst []byte, value float64) []byte {
	switch {
	case math.IsInf(value, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(value, -1):
		return append(dst, "-Infinity"...)
	default:
		return strconv.AppendFloat(dst, value, 'g', -1, 64)
	}
}

// AppendDecimal adds a big-endian two's-complement integer, divided by 10 to the power of scale.
func AppendDecimal(dst, unscaled []byte, scale int64) []byte {
	const maxDecimalBytes = 256
	switch {
	case len(unscaled) == 0 || len(unscaled) > maxDecimalBytes:
		return append(dst, Placeholder...)
	case len(unscaled) <= 8:
		n := int64(int8(unscaled[0]))
		for _, c := range unscaled[1:] {
			n = n<<8 | int64(c)
		}
		return AppendScaled(dst, n, scale)
	}
	n := new(big.Int).SetBytes(unscaled)
	if unscaled[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(unscaled))))
	}
	return strconv.AppendInt(append(n.Append(dst, 10), 'e'), -scale, 10)
}

// AppendScaled adds n divided by 10 to the power of scale.
func AppendScaled(dst []byte, n, scale int64) []byte {
	return strconv.AppendInt(append(strconv.AppendInt(dst, n, 10), 'e'), -scale, 10)
}
