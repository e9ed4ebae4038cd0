package kernel

import (
	"math"
	"math/bits"
)

// These serve samples with gaps.

// Compress copies the values of x that are not NaN to the front of values, and their places
// to that of indices, and returns their number. It may overwrite as many of each as x has.
func Compress(values []float64, indices []int32, x []float64) (count int) {
	values, indices = values[:len(x)], indices[:len(x)]
	count, done := compressStart(values, indices, x)
	// Storing first and counting afterwards needs no branch, which a random pattern of gaps would mispredict.
	for i := done; i < len(x); i++ {
		values[count], indices[count] = x[i], int32(i)
		const infinity = 0x7ff << 53 // its bits, less the sign; a NaN's are greater
		_, missing := bits.Sub64(infinity, math.Float64bits(x[i])<<1, 0)
		count += 1 - int(missing)
	}
	return count
}

// Systems is the number of systems that SolveSystems takes.
const Systems = 16

// The trace of ridge that makes a singular system solvable is RidgeShare of a diagonal entry, plus RidgeFloor.
const (
	RidgeShare = 1e-12
	RidgeFloor = 1e-290
)

// The order is the assembly's.
var solveConstants = [3]float64{RidgeShare, RidgeFloor, 1}

// SolveSystems solves positive semi-definite systems A·x = b of order n ≥ 1 by L·D·Lᵀ. A trace of ridge makes a
// singular one solvable. a holds, each entry for all the systems, the rows of A's lower triangle,
// then b, and room for one entry more. It overwrites b with x, and A with its factors.
func SolveSystems(a []float64, n int) {
	_ = a[n-1]
	solve(a[:(n+1)*(n+2)/2*Systems], n)
}

// solveGo factors b as one more row, which leaves D⁻¹·L⁻¹·b there.
func solveGo(a []float64, n int) {
	entry := func(i, j int) *[Systems]float64 { return (*[Systems]float64)(a[(i*(i+1)/2+j)*Systems:]) }
	subtract := func(dst, u, v *[Systems]float64) {
		for s := range dst {
			dst[s] -= u[s] * v[s]
		}
	}
	for i := range n + 1 {
		for j := range i {
			for l := range j {
				subtract(entry(i, j), entry(i, l), entry(j, l))
			}
		}
		var least [Systems]float64
		pivot := entry(i, i)
		for s, diagonal := range pivot {
			least[s] = RidgeShare*diagonal + RidgeFloor
			pivot[s] += least[s]
		}
		for j := range i {
			row, inverse := entry(i, j), entry(j, j)
			for s, reduced := range row {
				row[s] *= inverse[s]
				pivot[s] -= reduced * row[s]
			}
		}
		for s := range pivot {
			pivot[s] = 1 / max(pivot[s], least[s])
		}
	}
	for i := n - 1; i > 0; i-- {
		for j := range i {
			subtract(entry(n, j), entry(i, j), entry(n, i))
		}
	}
}
