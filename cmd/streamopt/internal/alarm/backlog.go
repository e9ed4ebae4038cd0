package alarm

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// A backlog holds the samples that have been judged, and are not yet learned.
type backlog struct {
	dim int
	// rows holds the last sample to have left, then one for each note, and then,
	// while it is being judged, the newest.
	rows  []float64
	notes []note
}

// A note says what is to become of a sample.
type note struct {
	statistics [testCount]float32
	use        uses
}

// uses is a set of the ways in which a sample is learned. It is empty for one that is held back.
type uses uint8

const (
	forModel uses = 1 << iota
	forLimits
	// suspect marks a sample that has not passed the tests, and may be a glitch of any size.
	suspect
)

// extend returns the row for a new sample. The backlog grows with use, as a rule to the given number of samples.
func (b *backlog) extend(most int) []float64 {
	if len(b.rows) == 0 { // the first sample has no past
		b.rows = make([]float64, b.dim)
		linalg.Fill(b.rows, math.NaN())
	}
	if n := len(b.rows); n+b.dim > cap(b.rows) {
		b.rows = append(make([]float64, 0, max(min(2*n, (most+1)*b.dim), n+b.dim)), b.rows...)
	}
	b.rows = b.rows[:len(b.rows)+b.dim]
	return b.newest().present
}

func (b *backlog) pair(i int) pair {
	return pair{linalg.Row(b.rows, i, b.dim), linalg.Row(b.rows, i+1, b.dim)}
}

func (b *backlog) newest() pair { return b.pair(len(b.notes)) }

// latest returns the last n notes, or all if there are fewer.
func (b *backlog) latest(n int) []note { return b.notes[max(len(b.notes)-n, 0):] }

// drop removes the oldest n samples.
func (b *backlog) drop(n int) {
	b.notes, b.rows = slices.Delete(b.notes, 0, n), slices.Delete(b.rows, 0, n*b.dim)
}
