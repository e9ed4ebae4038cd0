package decode

import (
	"bytes"
	"math"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/number"
)

// class is what a cell or a JSON value turned out to hold.
type class int

const (
	numeric class = iota
	// blank is a missing value that says nothing of its column's type.
	blank
	textual
)

var blankSpellings = []string{"na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil", "missing", `\n`, "?", "-", "--", ".", "\u2013", "\u2014"}

// gaps knows the user's own spellings of a missing value.
type gaps struct {
	words   []string
	numbers []float64
}

func newGaps(spellings []string) gaps {
	g := gaps{words: slices.Concat(blankSpellings, spellings)}
	for _, spelling := range spellings {
		if value, ok := (number.Style{Open: true}).Parse([]byte(spelling)); ok {
			// A float32 source holds -999.9 only approximately.
			g.numbers = append(g.numbers, value, float64(float32(value)))
		}
	}
	return g
}

// read returns a trimmed cell's value, which is NaN unless it is a number.
func (g *gaps) read(cell []byte, style number.Style) (float64, class) {
	if len(cell) == 0 {
		return math.NaN(), blank
	}
	if value, ok := style.Parse(cell); ok {
		return value, numeric
	}
	if equalFold(bytes.TrimLeft(cell, "+-"), "nan") {
		return math.NaN(), numeric
	}
	for _, word := range g.words {
		if equalFold(cell, word) {
			return math.NaN(), blank
		}
	}
	return math.NaN(), textual
}

func equalFold(cell []byte, word string) bool {
	return len(cell) == len(word) && bytes.EqualFold(cell, []byte(word))
}

// erase turns the numbers that stand for a missing value into NaN.
func (g *gaps) erase(values []float64) {
	for _, sentinel := range g.numbers {
		for i, value := range values {
			if value == sentinel {
				values[i] = math.NaN()
			}
		}
	}
}
