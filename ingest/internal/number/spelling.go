package number

import (
	"bytes"
	"math"
	"strings"
)

// Style is how a table writes its numbers.
type Style struct {
	// Comma makes the comma the decimal mark.
	Comma bool `json:"comma,omitempty"`
	// Grouped lets the other mark separate thousands.
	Grouped bool `json:"grouped,omitempty"`
	// Open means that no decimal mark has been seen, so a comma is taken as
	// one wherever it cannot be separating thousands.
	Open bool `json:"open,omitempty"`
}

// Mark returns the decimal mark.
func (s Style) Mark() byte {
	if s.Comma {
		return ','
	}
	return '.'
}

// Parse reads a whole cell as a number.
func (s Style) Parse(cell []byte) (float64, bool) {
	if value, ok := whole(cell, s.Mark()); ok {
		return value, true
	}
	var buffer [64]byte
	if len(cell) > len(buffer) {
		return 0, false
	}
	if plain, ok := s.respell(buffer[:0], cell); ok {
		if value, ok := whole(plain, s.Mark()); ok {
			return value, true
		}
	}
	if s.Open && Evidence(cell) == DecimalComma {
		return Style{Comma: true}.Parse(cell)
	}
	return infinity(cell)
}

func whole(text []byte, mark byte) (float64, bool) {
	value, end := Scan(text, 0, mark)
	return value, end > 0 && end == len(text)
}

func infinity(cell []byte) (float64, bool) {
	word := bytes.TrimLeft(cell, "+-")
	if !bytes.EqualFold(word, []byte("inf")) && !bytes.EqualFold(word, []byte("infinity")) {
		return 0, false
	}
	if cell[0] == '-' {
		return math.Inf(-1), true
	}
	return math.Inf(1), true
}

// groupSeparators can never be decimal marks. The lone byte is the no-break
// space of the legacy code pages.
var groupSeparators = [...]string{"\u00a0", "\u202f", "\u2009", "\xa0", "'", "\u2019"}

// respell rewrites a typographic minus and drops well-placed group separators.
func (s Style) respell(dst, cell []byte) ([]byte, bool) {
	for _, minus := range [...]string{"-", "\u2212"} {
		if rest, ok := bytes.CutPrefix(cell, []byte(minus)); ok {
			dst, cell = append(dst, '-'), rest
			break
		}
	}
	for groups := 0; ; groups++ {
		n := len(cell) - len(bytes.TrimLeft(cell, "0123456789"))
		skip := s.separatorLength(cell[n:])
		if groups > 0 && n != 3 || groups == 0 && skip > 0 && (n == 0 || n > 3 || cell[0] == '0') {
			return nil, false
		}
		if skip == 0 {
			return append(dst, cell...), true
		}
		dst, cell = append(dst, cell[:n]...), cell[n+skip:]
	}
}

func (s Style) separatorLength(text []byte) int {
	if len(text) == 0 {
		return 0
	}
	// A plain space counts only beside decimal commas, where it is customary.
	if c := text[0]; s.Grouped && c != s.Mark() && strings.IndexByte(".,", c) >= 0 || s.Comma && c == ' ' {
		return 1
	}
	for _, separator := range groupSeparators {
		if bytes.HasPrefix(text, []byte(separator)) {
			return len(separator)
		}
	}
	return 0
}

// Clue is what one cell reveals about a table's Style.
type Clue int

// The clues.
const (
	Text Clue = iota
	Integer
	DecimalPoint  // 1.5
	DecimalComma  // 1,5
	GroupedPoint  // 1,234.5
	GroupedComma  // 1.234,5
	DoubtfulPoint // 1.234
	DoubtfulComma // 1,234
	Clues         // the number of clues
)

// Evidence tries a cell in every style.
func Evidence(cell []byte) Clue {
	// The usual cases need only one try.
	if _, ok := whole(cell, '.'); ok {
		if point := bytes.IndexByte(cell, '.'); point < 0 {
			return Integer
		} else if point != len(cell)-4 {
			return DecimalPoint
		}
	}
	reads := func(s Style) bool { _, ok := s.Parse(cell); return ok }
	point, comma := reads(Style{}), reads(Style{Comma: true})
	groupedPoint, groupedComma := reads(Style{Grouped: true}), reads(Style{Comma: true, Grouped: true})
	switch {
	case point && comma:
		return Integer
	case point && groupedComma:
		return DoubtfulPoint
	case comma && groupedPoint:
		return DoubtfulComma
	case point:
		return DecimalPoint
	case comma:
		return DecimalComma
	case groupedPoint:
		return GroupedPoint
	case groupedComma && bytes.IndexByte(cell, ',') >= 0: // 192.168.100.200 is not a number
		return GroupedComma
	default:
		return Text
	}
}
