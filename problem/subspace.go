package problem

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/manifold"
)

// SubspaceOptions describes a PCA or completion problem.
type SubspaceOptions struct {
	// Dim is the number of features, and Rank the number of components, below Dim.
	Dim, Rank int
	// Uncentered leaves the mean in the samples. By default it is subtracted.
	Uncentered bool
	// Standardize divides each feature by its standard deviation.
	Standardize bool
	// Spare is the number of directions that PCA carries beyond Rank. More cost
	// time, and help where variances near the last component's are close.
	// Default 3, or half the rank if that is more; a sixth where second moments are kept.
	Spare int
	// Plain asks for the paper's cost and nothing else: PCA then carries no
	// spare directions beyond Rank, and completion uses no ridge.
	Plain bool
	// Geometry defaults to the polar retraction with transport by projection.
	Geometry manifold.Geometry
}

func (o SubspaceOptions) validate() error {
	switch {
	case o.Dim < 2:
		return fmt.Errorf("a subspace needs at least 2 features, but the samples have %d", o.Dim)
	case o.Rank < 1:
		return fmt.Errorf("the rank must be at least 1, not %d", o.Rank)
	case o.Spare < 0:
		return fmt.Errorf("the number of spare directions cannot be %d", o.Spare)
	case o.Rank >= o.Dim:
		return fmt.Errorf("the rank (%d) must be smaller than the dimension of the samples (%d)", o.Rank, o.Dim)
	}
	return nil
}

// subspace is what PCA and completion share: the manifold, and a summary made
// of the features' moments and a low-rank factor of the covariance.
type subspace struct {
	SubspaceOptions
	name      string
	rows      int // of a point: Rank and the spare directions
	grassmann *manifold.Grassmann

	// The prepared cost sees z = (x − center)∘inverse.
	center, inverse []float64
	// strength is the past variance along each row of its point, for preconditioning.
	strength []float64

	// Scratch.
	ones, zeros, unit []float64
	stack, scaled     []float64
	gram, mix, small  []float64
	coords, sizes     []float64
	headers           [][]float64
	sorted, even      []float64
	gappy             []Sample
	gappyAt           []int
	eigen             linalg.Eigen
	regression        regression
}

func newSubspace(name string, o SubspaceOptions, rows int) subspace {
	vector := func(v float64) []float64 {
		values := make([]float64, o.Dim)
		linalg.Fill(values, v)
		return values
	}
	return subspace{
		SubspaceOptions: o, name: name, rows: rows, grassmann: manifold.NewGrassmann(o.Dim, rows, o.Geometry),
		center: vector(0), inverse: vector(1), strength: make([]float64, rows), ones: vector(1), zeros: vector(0), unit: vector(1),
	}
}

// own lets package online recognise p behind a wrapper. takesGaps is whether its Gradient does.
func (p *subspace) own(takesGaps bool) {
	owner := summary.Owner{Name: p.name, Plain: p.Plain, Width: p.Dim, TakesGaps: takesGaps}
	switch {
	case !p.Uncentered:
		owner.Needs = "centring"
	case p.Standardize:
		owner.Needs = "standardising"
	case !p.Plain && takesGaps:
		owner.Needs = "ridge"
	case !p.Plain:
		owner.Needs = "choice among its spare directions"
	}
	summary.Own(p.grassmann, owner)
}

// moments is a view of a summary's values, in the samples' own units.
type moments struct {
	mean, variance []float64
	// seen is the share of the weight for which each feature was known.
	seen []float64
	// factor is F in C ≈ FᵀF. Once merged, its standardised rows are orthogonal, strongest first.
	factor []float64
	// noise is completion's residual variance, in standardised units.
	noise *float64
	// samples is the summary's effective number of them.
	samples float64
}

func (p *subspace) view(s *summary.Summary) moments {
	d, last := p.Dim, len(s.Values)-1
	return moments{s.Values[:d], s.Values[d : 2*d], s.Values[2*d : 3*d], s.Values[3*d : last], &s.Values[last], s.EffectiveSamples()}
}

func (m moments) observed() summary.Observed {
	return summary.Observed{Mean: m.mean, Variance: m.variance, Seen: m.seen}
}

func (p *subspace) summaryOf(rows int) summary.Summary {
	return summary.Summary{Values: make([]float64, (3+rows)*p.Dim+1)}
}

func (p *subspace) NewSummary() summary.Summary { return p.summaryOf(p.rows) }

func (p *subspace) Holds(s *summary.Summary) bool {
	size := len(s.Values) - 1
	return size%p.Dim == 0 && size/p.Dim >= 3+p.Rank && size/p.Dim <= 3+p.Dim
}

func (p *subspace) Manifold() manifold.Manifold { return p.grassmann }

func (p *subspace) Shape() summary.Shape {
	return summary.Shape{Problem: p.name, Dim: p.Dim, Rank: p.Rank, Center: !p.Uncentered, Standardize: p.Standardize}
}

// Start draws a subspace uniformly.
func (p *subspace) Start(dst []float64, _ []Sample, rng *rand.Rand) {
	for i := range dst {
		dst[i] = rng.NormFloat64()
	}
	p.makeBasis(dst)
}

func (p *subspace) Point(dst []float64, s *summary.Summary) {
	m := p.view(s)
	linalg.ScaleColumns(dst, m.factor[:len(dst)], p.inverseScale(m))
	p.makeBasis(dst)
}

func (p *subspace) makeBasis(rows []float64) {
	p.small = linalg.Resize(p.small, len(rows)/p.Dim)
	linalg.Basis(rows, p.small, p.Dim)
}

// constant reports whether a feature's spread is no more than rounding error.
func constant(mean, variance float64) bool { return variance <= 1e-26*mean*mean+1e-150 }

// inverseOf is the factor that standardises a feature. A constant one keeps its units.
func (p *subspace) inverseOf(mean, variance float64) float64 {
	if !p.Standardize || constant(mean, variance) {
		return 1
	}
	return 1 / math.Sqrt(variance)
}

// inverseScale returns the factors that standardise m, valid until the next call.
func (p *subspace) inverseScale(m moments) []float64 {
	if !p.Standardize {
		return p.ones
	}
	for j := range p.unit {
		p.unit[j] = p.inverseOf(m.mean[j], m.variance[j])
	}
	if p.name == completionName {
		m.boundRareScales(p.unit)
	}
	return p.unit
}

// origin is the point that m's subspace passes through.
func (p *subspace) origin(m moments) []float64 {
	if p.Uncentered {
		return p.zeros
	}
	return m.mean
}

// totalVariance is the mean of ‖z‖².
func (p *subspace) totalVariance(m moments, inverse []float64) (sum float64) {
	for j, variance := range m.variance {
		if p.Uncentered {
			variance += m.mean[j] * m.mean[j]
		}
		sum += variance * inverse[j] * inverse[j]
	}
	return sum
}

// standardizedFactor returns the first rows of m's factor in standardised
// units. The result is for reading, until scratch is next used.
func (p *subspace) standardizedFactor(m moments, rows int, inverse []float64) []float64 {
	return p.standardized(m.factor[:rows*p.Dim], inverse)
}

func (p *subspace) standardized(rows, inverse []float64) []float64 {
	if !p.Standardize {
		return rows
	}
	p.scaled = linalg.Resize(p.scaled, len(rows))
	linalg.ScaleColumns(p.scaled, rows, inverse)
	return p.scaled
}

// noiseBeside is the variance per feature that a standardised factor of m leaves.
func (p *subspace) noiseBeside(factor []float64, m moments, inverse []float64) float64 {
	if *m.noise > 0 {
		return *m.noise
	}
	left := p.totalVariance(m, inverse) - floats.Dot(factor, factor)
	return max(left, 0) / float64(max(p.Dim-len(factor)/p.Dim, 1))
}

func (p *subspace) Rescale(s *summary.Summary) { p.measureStrength(p.view(s)) }

// measureStrength records past's variances for Precondition.
func (p *subspace) measureStrength(past moments) {
	factor := p.standardizedFactor(past, p.rows, p.inverseScale(past))
	for j := range p.strength {
		row := linalg.Row(factor, j, p.Dim)
		p.strength[j] = floats.Dot(row, row)
	}
}

// valuesOf returns the dense samples' values, until the next call.
func (p *subspace) valuesOf(batch []Sample) [][]float64 {
	p.headers = linalg.Resize(p.headers, len(batch))
	for i := range batch {
		p.headers[i] = batch[i].Values
	}
	return p.headers
}
