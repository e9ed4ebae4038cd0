package rank

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Align returns the previous components as rows that match the next ones in number, for
// those to continue. The ones that go are left out, and a zero row stands where a
// new one comes, which need not be last. Both sets are orthonormal rows of dim values.
func Align(previous, next []float64, dim int) []float64 {
	aligned := make([]float64, len(next))
	if len(previous) <= len(next) {
		for from, to := range nearest(next, previous, dim) {
			copy(linalg.Row(aligned, to, dim), linalg.Row(previous, from, dim))
		}
		return aligned
	}
	for to, from := range nearest(previous, next, dim) {
		copy(linalg.Row(aligned, to, dim), linalg.Row(previous, from, dim))
	}
	return aligned
}

// nearest lists, in order, the rows of more that lie most in the span of fewer, as many as that has.
func nearest(more, fewer []float64, dim int) []int {
	n, m := len(more)/dim, len(fewer)/dim
	if m == 0 {
		return nil
	}
	products, inside, rows := make([]float64, n*m), make([]float64, n), make([]int, n)
	kernel.Inner(products, more, fewer, dim)
	for i := range rows {
		row := linalg.Row(products, i, m)
		rows[i], inside[i] = i, floats.Dot(row, row)
	}
	slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(inside[b], inside[a]) })
	slices.Sort(rows[:m])
	return rows[:m]
}
