package kernel

import (
	"math"
	"slices"
)

// Lanes is the number of matrices that JacobiSweep takes.
func Lanes() int { return [...]int{plainGo: 1, avx2: 8, avx512: 16}[active] }

// The order is the assembly's.
var jacobiConstants = [5]float64{1, 0.5, math.Copysign(0, -1), 1e-150, 1e-13}

// JacobiSweep rotates the given pairs of columns, one after another, to be
// orthogonal, in Lanes interleaved n×n matrices: entry (i, j) of one is at
// (i·n + j)·Lanes + lane. It reports whether every cosine was below 3·10⁻⁷
// already, which the sweep has then squared.
func JacobiSweep(matrices []float64, pairs [][2]int, n int) bool {
	for _, pair := range pairs {
		_, _ = matrices[:n][pair[0]], matrices[:n][pair[1]] // the assembly checks no bound
	}
	var skew [8]float64
	jacobi(&skew, matrices[:n*n*Lanes()], pairs, n)
	return slices.Max(skew[:]) <= 0
}

func jacobiGo(skew *[8]float64, matrix []float64, pairs [][2]int, n int) {
	tiny, zero := jacobiConstants[3], jacobiConstants[4]
	for _, pair := range pairs {
		var alpha, beta, gamma float64
		for row := range slices.Chunk(matrix, n) {
			p, q := row[pair[0]], row[pair[1]]
			alpha, beta, gamma = alpha+p*p, beta+q*q, gamma+p*q
		}
		skew[0] = max(skew[0], gamma*gamma-zero*alpha*beta)
		d := (beta - alpha) / 2
		u := d + math.Copysign(math.Hypot(d, gamma)+tiny, d)
		cos, sin := u/math.Hypot(u, gamma), gamma/math.Hypot(u, gamma)
		for row := range slices.Chunk(matrix, n) {
			p, q := row[pair[0]], row[pair[1]]
			row[pair[0]], row[pair[1]] = cos*p-sin*q, sin*p+cos*q
		}
	}
}
