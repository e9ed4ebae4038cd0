// Package number reads decimal numbers, exactly and without allocating.
package number

import (
	"encoding/binary"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
	"unsafe"
)

// maxDigits is the most decimal digits that always fit in 64 bits.
const maxDigits = 19

// Scan reads the number that starts at text[i], with mark as its decimal mark,
// and returns the nearest float64 and the index after it. That index is i if
// no number starts there. A number too large for a float64 is infinite.
func Scan(text []byte, i int, mark byte) (value float64, end int) {
	start := i
	if i >= len(text) {
		return 0, start
	}
	// Signs are as good as random in real data, so this avoids a branch.
	var sign uint64
	if text[i] == '-' {
		sign = 1
	}
	if text[i] == '+' {
		i++
	}
	i += int(sign)

	first := i
	var mantissa uint64
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		mantissa = mantissa*10 + uint64(text[i]-'0')
	}
	digits, exponent := i-first, 0
	if i < len(text) && text[i] == mark {
		fraction := i + 1
		mantissa, i = appendDigits(mantissa, text, fraction)
		exponent = fraction - i
		digits -= exponent
	}
	if digits == 0 {
		return 0, start
	}
	if digits > maxDigits {
		digits -= leadingZeros(text[first:i], mark)
	}
	if i < len(text) && text[i]|0x20 == 'e' {
		var written int
		written, i = scanExponent(text, i)
		exponent += written
	}
	if digits <= maxDigits {
		if pattern, ok := nearest(mantissa, exponent); ok {
			return math.Float64frombits(pattern | sign<<63), i
		}
	}
	return slow(text[start:i], mark), i
}

var smallPowers = [...]uint64{1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8}

// appendDigits takes up to eight digits at a time from one 64-bit word.
func appendDigits(mantissa uint64, text []byte, i int) (uint64, int) {
	const ones = 0x0101010101010101
	for i+8 <= len(text) {
		word := binary.LittleEndian.Uint64(text[i:]) ^ '0'*ones
		notDigits := (word | (word + 0x76*ones)) & (0x80 * ones)
		n := bits.TrailingZeros64(notDigits) / 8
		word <<= 64 - 8*uint(n)
		word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
		word = (word*100 + word>>16) & 0x0000ffff0000ffff
		word = (word*10000 + word>>32) & 0xffffffff
		mantissa = mantissa*smallPowers[n] + word
		if n < 8 {
			return mantissa, i + n
		}
		i += 8
	}
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		mantissa = mantissa*10 + uint64(text[i]-'0')
	}
	return mantissa, i
}

func leadingZeros(digits []byte, mark byte) (n int) {
	for _, c := range digits {
		if c == '0' {
			n++
		} else if c != mark {
			break
		}
	}
	return n
}

// scanExponent reads from the 'e' at text[i], or nothing if no digits follow.
func scanExponent(text []byte, i int) (exponent, end int) {
	j, sign := i+1, 1
	if j < len(text) && (text[j] == '-' || text[j] == '+') {
		if text[j] == '-' {
			sign = -1
		}
		j++
	}
	first := j
	for ; j < len(text) && text[j]-'0' <= 9; j++ {
		if exponent < 1e8 {
			exponent = exponent*10 + int(text[j]-'0')
		}
	}
	if j == first {
		return 0, i
	}
	return sign * exponent, j
}

// tableReach keeps every result of nearest far from overflow and subnormals.
const tableReach = 64

// powers holds 10^q as significand·2^exponent, rounded down to 64 bits.
var powers = func() (table [2*tableReach + 1]struct {
	significand uint64
	exponent    int
},
) {
	const guard = 512
	for i := range table {
		q := i - tableReach
		scaled := new(big.Int).Lsh(big.NewInt(1), guard)
		power := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(q, -q))), nil)
		if q < 0 {
			scaled.Quo(scaled, power)
		} else {
			scaled.Mul(scaled, power)
		}
		excess := scaled.BitLen() - 64
		table[i].significand, table[i].exponent = scaled.Rsh(scaled, uint(excess)).Uint64(), excess-guard
	}
	return table
}()

// nearest rounds mantissa·10^exponent to a float64's bits, after Eisel and
// Lemire. The truncated power leaves the product short by less than one unit
// of its high word, so the rounding is certain unless the dropped bits are that
// close to one half; then ok is false.
func nearest(mantissa uint64, exponent int) (pattern uint64, ok bool) {
	if mantissa == 0 {
		return 0, true
	}
	if exponent < -tableReach || exponent > tableReach {
		return 0, false
	}
	power := powers[exponent+tableReach]
	zeros := bits.LeadingZeros64(mantissa)
	high, low := bits.Mul64(mantissa<<(zeros&63), power.significand)
	dropped := 10 + high>>63
	half := uint64(1) << (dropped - 1)
	rest := high & (2*half - 1)
	if rest == half-1 || (rest == half && low == 0) {
		return 0, false
	}
	rounded := (high>>(dropped-1) + 1) >> 1
	// The leading bit of rounded, and any carry out of it, adds to the exponent.
	biased := power.exponent - zeros + 64 + int(dropped) + 52 + 1023 - 1
	return uint64(biased)<<52 + rounded, true
}

func slow(text []byte, mark byte) float64 {
	s := unsafe.String(unsafe.SliceData(text), len(text))
	if mark != '.' {
		s = strings.Replace(s, string(mark), ".", 1)
	}
	value, _ := strconv.ParseFloat(s, 64) // the syntax is sound, and overflow gives ±Inf
	return value
}
