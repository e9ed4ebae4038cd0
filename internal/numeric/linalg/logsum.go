package linalg

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
)

// LogSum adds up the logarithms of W·A·Wᵀ over positive definite matrices A. Small
// ones wait until each lane of the CPU's vectors has one, and are decomposed together.
type LogSum struct {
	// Sum is the sum so far, and Spectra lists the logs of the eigenvalues,
	// one matrix after another. Both are complete after Flush.
	Sum, Spectra []float64
	// Weigh, if set, gives each logarithm's weight in Sum from its squared norm.
	Weigh func(squaredNorm float64) float64

	n, lanes, waiting int
	// factors interleaves W·L of each waiting matrix L·Lᵀ.
	factors, scaled, weights  []float64
	w, lower, square, scratch []float64
	// starts holds the warm start, or nil, of each waiting matrix.
	starts [][]float64
	pairs  [][2]int
	eigen  Eigen
}

func lanesFor(n int) int {
	const largestInLanes = 32 // beyond it, Jacobi's extra arithmetic outweighs the lanes
	if n < 2 || n > largestInLanes {
		return 1
	}
	return kernel.Lanes()
}

// UsesWarmStarts reports whether a LogSum of n×n matrices has any use for warm starts.
func UsesWarmStarts(n int) bool { return lanesFor(n) > 1 }

// Reset begins a sum of n×n matrices. lower is the inverse of w, or nil to store no warm starts.
func (l *LogSum) Reset(w, lower []float64, n int) {
	l.lanes = lanesFor(n)
	if n != l.n {
		l.pairs = l.pairs[:0]
		for k := 1; k < 2*n-2; k++ { // neighbours in this order share no column, so they overlap in the CPU
			for i := max(0, k-n+1); 2*i < k && l.lanes > 1; i++ {
				l.pairs = append(l.pairs, [2]int{i, k - i})
			}
		}
	}
	l.w, l.lower, l.n, l.waiting, l.Spectra = w, lower, n, 0, l.Spectra[:0]
	l.starts = Resize(l.starts, l.lanes)
	l.Sum, l.square, l.factors = Resize(l.Sum, n*n), Resize(l.square, n*n), Resize(l.factors, n*n*l.lanes)
	l.scratch = Resize(l.scratch, n*n)
	clear(l.Sum)
}

// Add takes a matrix. One that is not finite makes the sum NaN.
//
// start is nil, or room for a matrix that begins with NaN until LogSum has stored in it
// a factor B of a = B·Bᵀ. That one is already rotated, so under a similar W few sweeps remain.
func (l *LogSum) Add(a, start []float64) {
	const ordinary = 1e-50 // the fourth powers of the factors must stay in range
	if factor := l.factor(a, start); factor != nil {
		kernel.Product(l.square, l.w, factor, l.n)
		if size := kernel.CopySquares(l.square, l.square); size > ordinary && size < 1/ordinary {
			l.starts[l.waiting] = start
			l.enqueue()
			return
		}
	}
	l.Flush() // to keep the spectra in order
	Congruence(l.square, l.w, a, l.scratch, l.n)
	l.eigen.Decompose(l.square, l.n)
	logs := l.eigen.Values
	floor := logs[0] * 1e-16 // rounding can make a smaller eigenvalue negative
	for j, value := range logs {
		logs[j] = math.Log(max(value, floor))
	}
	l.Spectra = append(l.Spectra, logs...)
	weight := l.lastWeight()
	l.eigen.AddApplied(l.Sum, func(log float64) float64 { return weight * log })
}

// lastWeight is that of the matrix whose spectrum is the last listed.
func (l *LogSum) lastWeight() float64 {
	if l.Weigh == nil {
		return 1
	}
	logs := l.Spectra[len(l.Spectra)-l.n:]
	return l.Weigh(floats.Dot(logs, logs))
}

// factor returns nil if a is not for the lanes.
func (l *LogSum) factor(a, start []float64) []float64 {
	if l.lanes == 1 {
		return nil
	}
	if start != nil && !math.IsNaN(start[0]) {
		return start
	}
	if copy(l.scratch, a); !Cholesky(l.scratch, l.n, 0) {
		return nil
	}
	return l.scratch
}

func (l *LogSum) enqueue() {
	if l.waiting == 0 {
		clear(l.factors) // a lane left empty needs no rotation and adds nothing
	}
	for i, v := range l.square {
		l.factors[i*l.lanes+l.waiting] = v
	}
	if l.waiting++; l.waiting == l.lanes {
		l.Flush()
	}
}

// Flush finishes the waiting matrices. Rotating the columns of B in A = B·Bᵀ
// until they are orthogonal makes them √λ·v, so that log A = Σ (log λ/λ)·b·bᵀ.
func (l *LogSum) Flush() {
	const mostSweeps, fewSweeps = 30, 2
	if l.waiting == 0 {
		return
	}
	n, width := l.n, l.n*l.lanes
	sweeps := 0
	for orthogonal := false; sweeps < mostSweeps && !orthogonal; sweeps++ {
		orthogonal = kernel.JacobiSweep(l.factors, l.pairs, n)
	}
	l.weights, l.scaled = Resize(l.weights, width), Resize(l.scaled, len(l.factors))
	copy(l.scaled, l.factors)
	kernel.MultiplySquares(l.scaled, l.factors)
	clear(l.weights)
	for i := range n {
		floats.Add(l.weights, Row(l.scaled, i, width))
	}
	for lane := range l.waiting {
		for i := lane; i < width; i += l.lanes {
			log := math.Log(l.weights[i])
			l.Spectra, l.weights[i] = append(l.Spectra, log), log/l.weights[i]
		}
		for i, weight := lane, l.lastWeight(); i < width; i += l.lanes {
			l.weights[i] *= weight
		}
		if l.lower != nil && l.starts[lane] != nil && sweeps > fewSweeps {
			l.storeWarmStart(lane, l.Spectra[len(l.Spectra)-n:])
		}
	}
	ScaleColumns(l.scaled, l.factors, l.weights)
	kernel.Inner(l.square, l.scaled, l.factors, width)
	floats.Add(l.Sum, l.square)
	l.waiting = 0
}

// storeWarmStart keeps a lane's rotated factor, unless W is so far from the matrix that undoing it would lose digits.
func (l *LogSum) storeWarmStart(lane int, logs []float64) {
	const widestSpread = 10
	if near := slices.Max(logs)-slices.Min(logs) < widestSpread; !near {
		return
	}
	for i := range l.scratch {
		l.scratch[i] = l.factors[i*l.lanes+lane]
	}
	kernel.Product(l.starts[lane], l.lower, l.scratch, l.n)
}
