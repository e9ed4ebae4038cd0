package linalg

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

// Cholesky overwrites the symmetric n×n matrix a with the lower triangular L
// of a = L·Lᵀ. It reports false unless every pivot exceeds tolerance times its
// diagonal entry.
func Cholesky(a []float64, n int, tolerance float64) bool {
	for i := range n {
		row := Row(a, i, n)
		for j := range i {
			row[j] = (row[j] - dot(row[:j], a[j*n:])) / a[j*n+j]
		}
		pivot := row[i] - dot(row[:i], row)
		if positive := pivot > tolerance*row[i] && pivot > 0; !positive {
			return false
		}
		row[i] = math.Sqrt(pivot)
		clear(row[i+1:])
	}
	return true
}

// FactorGram overwrites the lower triangle of a positive semi-definite n×n
// matrix with L of L·D·Lᵀ, and its diagonal with D⁻¹. A trace of ridge makes a
// singular one solvable. It takes no root and one division a row, for speed.
func FactorGram(a []float64, n int) {
	for i := range n {
		row := a[i*n:][:i+1]
		for j := 1; j < i; j++ {
			row[j] -= dot(row[:j], a[j*n:])
		}
		least := kernel.RidgeShare*row[i] + kernel.RidgeFloor
		pivot := row[i] + least
		for j, scaled := range row[:i] {
			row[j] = scaled * a[j*n+j]
			pivot -= scaled * row[j]
		}
		if pivot < least { // only by rounding
			pivot = least
		}
		row[i] = 1 / pivot
	}
}

// SolveGram overwrites b with A⁻¹b, given FactorGram of A.
func SolveGram(factors, b []float64) {
	n := len(b)
	for i := 1; i < n; i++ {
		b[i] -= dot(b[:i], factors[i*n:])
	}
	for i := range b {
		b[i] *= factors[i*n+i]
	}
	for i := n - 1; i > 0; i-- {
		solved, earlier := b[i], b[:i]
		for j, v := range factors[i*n:][:i] {
			earlier[j] -= v * solved
		}
	}
}

// Whiten sets lower to L of the n×n matrix x = L·Lᵀ, and inverse to L⁻¹. They
// hold NaN unless x is positive definite.
func Whiten(lower, inverse, x []float64, n int) {
	if copy(lower, x); !Cholesky(lower, n, 0) {
		Fill(lower, math.NaN())
	}
	InvertLower(inverse, lower, n)
}

// InvertLower sets dst to the inverse of the lower triangular n×n matrix l.
func InvertLower(dst, l []float64, n int) {
	clear(dst)
	for i := range n {
		row := Row(dst, i, n)
		row[i] = 1
		for k, v := range l[i*n:][:i] {
			for j, w := range dst[k*n:][:k+1] {
				row[j] -= v * w
			}
		}
		for j := range row[:i+1] {
			row[j] /= l[i*n+i]
		}
	}
}

// dot is the product of a with the start of b; it inlines, which short rows need.
func dot(a, b []float64) (sum float64) {
	b = b[:len(a)]
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}
