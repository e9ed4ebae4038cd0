package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// At a high rank, or for many narrow samples, a batch is read once, into its second
// moments C about its own origin. The snapshot's gradient is then a product with C, and so is the loss.

// mostMeasured is the number of a batch's samples on which σ² is measured. More make it steadier, and cost time.
const mostMeasured = 128

// batchForm says where the whole of a prepared batch is read from.
type batchForm int

const (
	asSamples batchForm = iota
	// asTriangle is moments that the batch's summary is to carry, and asSquare those of narrow samples.
	asTriangle
	asSquare
)

// batchMoments is the C of the prepared batch, in the samples' units.
type batchMoments struct {
	// One of these holds it, as the cost's form says.
	triangle kernel.Triangle
	square   []float64
	// offset is the batch's origin less the cost's centre, in the cost's units.
	offset   []float64
	measured selection
	product  []float64 // scratch
}

// takeMoments gives the prepared cost its batch's second moments, if the past has such or they are cheaper than two passes.
func (p *pca) takeMoments(past *summary.Summary, keep float64) {
	if len(past.Moments) == 0 {
		if keep > 0 && p.suitsSquare() {
			p.takeSquare()
		}
		return
	}
	b, own, d, batch := &p.moments, p.view(&p.batch), p.Dim, p.cost.samples
	b.triangle, b.offset = linalg.Resize(b.triangle, kernel.TriangleSize(d)), linalg.Resize(b.offset, d)
	clear(b.triangle)
	floats.SubTo(b.offset, p.origin(own), p.center)
	if s := &p.stage; p.cost.staged {
		b.triangle.AddSquares(s.unit*s.unit/float64(len(batch)), s.rows[:len(batch)], d)
		for i := range d { // from the stage's units and centre
			row := b.triangle.Row(i, d)
			if p.Standardize {
				floats.Div(row, s.inverse[i:])
				floats.Scale(1/s.inverse[i], row)
			}
			floats.AddScaled(row, -b.offset[i], b.offset[i:])
		}
	} else {
		b.triangle.AddCenteredSquares(1/float64(len(batch)), p.valuesOf(batch), p.origin(own))
	}
	if len(p.gaps.factor) > 0 {
		b.triangle.AddFactor(p.gaps.factor, d)
	}
	p.setDiagonal(b.triangle, own)
	floats.Mul(b.offset, p.inverse)
	p.cost.form = asTriangle
}

// setDiagonal takes the diagonal of some second moments from m, which has it in double precision, gaps included.
func (p *subspace) setDiagonal(t kernel.Triangle, m moments) {
	for j, variance := range m.variance {
		if p.Uncentered {
			variance += m.mean[j] * m.mean[j]
		}
		t.Row(j, p.Dim)[0] = variance
	}
}

// applyMoments sets dst = x·D·C·D, for orthonormal rows x and D = diag(inverse).
// With single set it may multiply in that precision.
func (p *subspace) applyMoments(dst, x []float64, c kernel.Triangle, inverse []float64, single bool) {
	// Units further apart than this would leave the smallest too few of a float32's digits.
	const mostUnitRatio = 100
	largest, least, most := 0.0, floats.Min(inverse), floats.Max(inverse)
	for j := range p.Dim {
		largest = max(largest, c.Row(j, p.Dim)[0])
	}
	rescales := least != 1 || most != 1
	if rescales {
		p.scaled = linalg.Resize(p.scaled, len(x))
		linalg.ScaleColumns(p.scaled, x, inverse)
		x = p.scaled
	}
	if single && largest > 1e-100 && most <= mostUnitRatio*least {
		c.MultiplySingle(dst, x, p.Dim, most, largest)
	} else {
		c.Multiply(dst, x, p.Dim)
	}
	if rescales {
		linalg.ScaleColumns(dst, dst, inverse)
	}
}

// applyBatch sets dst to the mean of (x·z)·zᵀ over the prepared batch, and energy to that of each (xⱼ·z)².
func (p *pca) applyBatch(dst, energy, x []float64) {
	b, d := &p.moments, p.Dim
	if p.cost.form == asTriangle {
		p.applyMoments(dst, x, b.triangle, p.inverse, p.cost.staged)
	} else if p.applySquare(dst, x); p.rescales {
		linalg.ScaleColumns(dst, dst, p.inverse)
	}
	kernel.Inner(energy, x, b.offset, d)
	kernel.AddProduct(dst, energy, b.offset, d)
	for j := range energy {
		energy[j] = max(floats.Dot(linalg.Row(dst, j, d), linalg.Row(x, j, d)), 0)
	}
}

// gradientOfMoments is the gradient of the whole batch.
func (c *pcaCost) gradientOfMoments(dst, x []float64) Evaluation {
	p, part := c.pca, &c.pca.moments.measured
	part.Spread(c.samples, 0, mostMeasured)
	sums := c.scatter(dst, x, *part)
	p.applyBatch(dst, sums.energy, x)
	sums.size, sums.squares = p.size, sums.squares/float64(len(part.Samples))
	sums.loss = max(p.size-floats.Sum(sums.energy), 0)
	e := p.finishGradient(dst, x, sums, 1, len(c.samples), false)
	e.MeanSquare += floats.Dot(dst, dst) // which σ² leaves out, and which samples not measured may rule
	return e
}

// summarizeMoments lends dst the batch's moments. Its factor is x itself, each
// row with the batch's variance along it, so that a merge starts from the optimiser's iterate.
func (p *pca) summarizeMoments(dst *summary.Summary, x []float64) (explained float64) {
	b, factor := &p.moments, p.view(dst).factor
	b.product, p.small = linalg.Resize(b.product, len(x)), linalg.Resize(p.small, p.rows)
	p.applyBatch(b.product, p.small, x)
	least := max(10*negligible*floats.Max(p.small), 1e-200) // which keeps a direction without variance
	for j, energy := range p.small {
		floats.ScaleTo(linalg.Row(factor, j, p.Dim), math.Sqrt(max(energy, least)), linalg.Row(x, j, p.Dim))
	}
	if p.Standardize {
		unscale(factor, p.inverseScale(p.view(&p.merged)))
	}
	dst.Moments = b.triangle
	return floats.Sum(p.small)
}
