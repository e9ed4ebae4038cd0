// Package synth makes seeded data whose truth is known, for the demo, the
// comparisons and the tests.
package synth

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Drift is a stream of samples near a subspace that turns and jumps. Its
// fields may change between samples. It serves one goroutine.
type Drift struct {
	// Speed is the turn in radians a sample. Default 0.
	Speed float64
	// JumpEvery is the number of samples between two quarter turns. Default 0: none.
	JumpEvery int
	// Noise is the standard deviation added to every feature. Default 1.
	Noise float64
	// Spread is the standard deviation along each component. Default 6 down to 3.
	Spread []float64

	rng     *rand.Rand
	dim     int
	frame   []float64 // the first rank rows turn towards the others
	weights []float64
	angle   float64
	count   int
}

// NewDrift returns a still stream. It needs 2·rank ≤ dim.
func NewDrift(dim, rank int, seed uint64) *Drift {
	rng := NewRand(seed)
	spread := make([]float64, rank)
	for j := range spread {
		spread[j] = 6 - 3*float64(j)/float64(max(rank-1, 1))
	}
	return &Drift{Noise: 1, Spread: spread, rng: rng, dim: dim, frame: Basis(rng, dim, 2*rank), weights: make([]float64, 2*rank)}
}

// Next writes the next sample to dst.
func (d *Drift) Next(dst []float64) {
	if d.JumpEvery > 0 && d.count > 0 && d.count%d.JumpEvery == 0 {
		d.Jump()
	}
	d.count++
	d.angle += d.Speed
	sin, cos := math.Sincos(d.angle)
	for j, spread := range d.Spread {
		z := spread * d.rng.NormFloat64()
		d.weights[j], d.weights[len(d.Spread)+j] = z*cos, z*sin
	}
	for i := range dst {
		dst[i] = d.Noise * d.rng.NormFloat64()
	}
	kernel.AddProduct(dst, d.weights, d.frame, d.dim)
}

// Take returns the next n samples.
func (d *Drift) Take(n int) [][]float64 {
	rows := Rows(make([]float64, n*d.dim), d.dim)
	for _, row := range rows {
		d.Next(row)
	}
	return rows
}

// Jump turns the subspace to one orthogonal to it.
func (d *Drift) Jump() { d.angle += math.Pi / 2 }

// Truth returns orthonormal rows that span the latest sample's subspace.
func (d *Drift) Truth() [][]float64 {
	half := len(d.frame) / 2
	sin, cos := math.Sincos(d.angle)
	truth := floats.ScaleTo(make([]float64, half), cos, d.frame[:half])
	floats.AddScaled(truth, sin, d.frame[half:])
	return Rows(truth, d.dim)
}

// Error returns SubspaceError against the latest truth.
func (d *Drift) Error(components [][]float64) float64 { return SubspaceError(components, d.Truth()) }

// SubspaceError sums the squared sines of the principal angles between two sets
// of orthonormal rows: 0 for the same subspace, the rank for orthogonal ones.
func SubspaceError(components, truth [][]float64) (sum float64) {
	for _, row := range truth {
		rest := slices.Clone(row)
		for _, component := range components {
			floats.AddScaled(rest, -floats.Dot(row, component), component)
		}
		sum += floats.Dot(rest, rest)
	}
	return sum
}

// NewRand returns a generator for the seed.
func NewRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0x73796e7468)) }

// Gaussian returns n standard normal values.
func Gaussian(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

// Basis returns rank random orthonormal rows of dim values, end to end.
func Basis(rng *rand.Rand, dim, rank int) []float64 {
	basis := Gaussian(rng, rank*dim)
	linalg.Basis(basis, make([]float64, rank), dim)
	return basis
}

// Rows cuts a flat matrix into its rows, which share its memory.
func Rows(matrix []float64, width int) [][]float64 {
	return slices.Collect(slices.Chunk(matrix, width))
}
