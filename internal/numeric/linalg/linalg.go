// Package linalg holds the small factorisations of the hot path. Unlike
// gonum's they do not allocate, and they report a non-finite input instead of
// iterating on it. A matrix is a slice of consecutive rows.
package linalg

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

// Resize returns a slice of length n with unspecified contents, reusing s if it can.
func Resize[T any](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n, (n+7)&^7) // whole cache lines, so that two cores' scratch shares none
	}
	return s[:n]
}

// Row returns row i of a matrix with rows of n values.
func Row(a []float64, i, n int) []float64 { return a[i*n : (i+1)*n : (i+1)*n] }

// Finite reports whether every value is neither infinite nor NaN.
func Finite(values ...float64) bool {
	for _, v := range values {
		if finite := math.Abs(v) <= math.MaxFloat64; !finite {
			return false
		}
	}
	return true
}

// FiniteOrZero returns v, or 0 if that is infinite or NaN.
func FiniteOrZero(v float64) float64 {
	if Finite(v) {
		return v
	}
	return 0
}

// Fill sets every value of a to v.
func Fill(a []float64, v float64) {
	for i := range a {
		a[i] = v
	}
}

// Identity sets the n×n matrix a to I.
func Identity(a []float64, n int) {
	clear(a)
	AddDiagonal(a, n, 1)
}

// AddDiagonal adds v·I to the n×n matrix a.
func AddDiagonal(a []float64, n int, v float64) {
	for i := range n {
		a[i*n+i] += v
	}
}

// Trace returns the trace of the n×n matrix a.
func Trace(a []float64, n int) (sum float64) {
	for i := range n {
		sum += a[i*n+i]
	}
	return sum
}

// Transpose transposes the n×n matrix a in place.
func Transpose(a []float64, n int) {
	for i := range n {
		for j := range i {
			a[i*n+j], a[j*n+i] = a[j*n+i], a[i*n+j]
		}
	}
}

// Symmetrize replaces the n×n matrix a by (a + aᵀ)/2.
func Symmetrize(a []float64, n int) {
	for i := range n {
		for j := range i {
			mean := (a[i*n+j] + a[j*n+i]) / 2
			a[i*n+j], a[j*n+i] = mean, mean
		}
	}
}

// ScaleColumns sets dst = a·diag(by). dst may be a.
func ScaleColumns(dst, a, by []float64) {
	copy(dst, a)
	for i := range len(a) / len(by) {
		kernel.MultiplySquares(Row(dst, i, len(by)), by)
	}
}

// Congruence sets dst = W·A·Wᵀ for n×n matrices and symmetric A. dst may be a.
func Congruence(dst, w, a, scratch []float64, n int) {
	kernel.Inner(scratch, w, a, n)
	kernel.Inner(dst, scratch, w, n)
}
