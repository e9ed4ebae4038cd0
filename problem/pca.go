package problem

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// pca minimises the mean of ‖z − UᵀUz‖² over subspaces U.
//
// Unless they are staged, samples are not centred or scaled in memory. With V = U·diag(inverse), the
// coordinates are V·x − V·center, and sums over z follow from sums over x alike.
type pca struct {
	subspace
	// rescales is false while inverse is all ones.
	rescales bool
	// batch holds the moments of the prepared batch, and size its mean ‖z‖².
	batch, merged summary.Summary
	size          float64

	// If the prepared batch has gaps, observed holds the moments of its other values.
	gaps     *gaps
	observed summary.Summary
	// filler, made when first needed, fits the model that fills a batch that the past cannot.
	filler *pca

	// basis is V for the pass under way, and shift is V·center.
	basis, shift, rescaled []float64
	pass                   pcaPass
	stage                  stage
	moments                batchMoments
	cost                   pcaCost
}

// NewPCA returns principal component analysis. Unless it is Plain, its points
// have a few rows more than Rank, which make the first Rank far more accurate.
// A tracker fills a sample's missing values from its current estimate.
func NewPCA(o SubspaceOptions) (Problem, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	p := newPCA(o)
	p.own(false)
	return p, nil
}

func newPCA(o SubspaceOptions) *pca {
	rows := o.pointRows()
	p := &pca{subspace: newSubspace("pca", o, rows), shift: make([]float64, rows)}
	p.batch, p.merged, p.observed, p.gaps = p.summaryOf(0), p.summaryOf(0), p.summaryOf(0), new(gaps)
	return p
}

func (p *pca) Clone() builtIn { return newPCA(p.SubspaceOptions) }

func (p *pca) Admit(dst *Sample, s Sample) error {
	if s.Indices != nil && p.staysSparse(s) {
		return admitSparse(dst, s, p.Dim)
	}
	missing, err := admitDense(dst, s, p.Dim)
	if missing == p.Dim {
		return fmt.Errorf("%w: every value is missing", ErrValue)
	}
	return err
}

func (p *pca) Admitted(s Sample) bool {
	return (s.Indices == nil || p.staysSparse(s)) && wellFormed(s, p.Dim)
}

// pcaCost is the cost of a prepared batch.
type pcaCost struct {
	pca     *pca
	samples []Sample
	// staged means that the stage holds the samples, centred and scaled as the cost has them.
	staged bool
	form   batchForm
}

func (c *pcaCost) Gradient(dst, x []float64, part selection) Evaluation {
	if c.form != asSamples && part.Places == nil {
		return c.gradientOfMoments(dst, x)
	}
	n := len(part.Samples)
	return c.pca.finishGradient(dst, x, c.scatter(dst, x, part), float64(n), n, true)
}

// scatter sets dst to Σ (U·z)·zᵀ over some samples, and returns the other sums.
func (c *pcaCost) scatter(dst, x []float64, part selection) *pcaShard {
	if c.staged && part.Earlier == 0 {
		return c.pca.sweepStaged(scatterStaged, dst, x, c.pca.stage.at(part.Places))
	}
	return c.pca.sweep(scatter, dst, x, part.Samples)
}

// Gradient is −2·U·C·(I − UᵀU), and ‖grad fᵢ‖² = 4‖Uz‖²(‖z‖² − ‖Uz‖²).
func (p *pca) Gradient(dst, x []float64, batch []Sample) Evaluation {
	return p.finishGradient(dst, x, p.sweep(scatter, dst, x, batch), float64(len(batch)), len(batch), true)
}

// finishGradient turns Σ (U·z)·zᵀ over some samples, in dst, into their gradient. The sums are
// n times the means. ofFills says that they have yet to count what the fills of gaps leave out.
func (p *pca) finishGradient(dst, x []float64, sums *pcaShard, n float64, samples int, ofFills bool) Evaluation {
	uncertainty, along := 0.0, 0.0
	if ofFills {
		uncertainty = p.uncertainty()
	}
	// ‖Cu‖²/uᵀCu is at most λ₁, and nearer to it than uᵀCu is.
	trace := sums.size/n + uncertainty
	top := trace / float64(min(samples, p.Dim))
	for j, energy := range sums.energy {
		if row := linalg.Row(dst, j, p.Dim); energy > 0 {
			top = max(top, min(floats.Dot(row, row)/(energy*n), trace))
		}
	}
	floats.Scale(-2/n, dst)
	if ofFills {
		along = p.uncertaintyAlong(x, dst, -2)
	}
	top += along // what the fills leave out raises λ₁ by no more
	p.grassmann.Project(dst, x, dst)
	return Evaluation{
		Loss: sums.loss/n + max(uncertainty-along, 0), MeanSquare: 4 * sums.squares / n,
		Smoothness: 2 * top, SampleSmoothness: 2 * math.Sqrt(top*trace),
	}
}

// Summarize projects the batch Z onto the span of its own coordinates Z·Uᵀ.
// That is the Nyström factor (U·C·Uᵀ)^(−½)·U·C, whose span is one power step beyond U.
func (c *pcaCost) Summarize(dst *summary.Summary, x []float64) float64 {
	p, batch := c.pca, c.samples
	dst.Count(len(batch))
	copy(dst.Values, p.batch.Values[:3*p.Dim])
	dst.Moments = nil
	if c.form == asTriangle {
		return max(p.size-p.summarizeMoments(dst, x), 0)
	}
	factor, explained, done := p.view(dst).factor, 0.0, false
	if c.staged {
		explained, done = p.summarizeStaged(factor, x)
	}
	if !done {
		explained, done = p.summarizeAtOnce(factor, x, batch)
	}
	if !done {
		explained = p.summarizeExactly(factor, x, batch)
	}
	explained += min(p.uncertaintyAlong(x, nil, 0), p.uncertainty())
	p.addUncertainty(factor)
	return max(p.size-explained, 0)
}

// summarizeAtOnce finds the factor L⁻¹·U·C in one pass, where U·C·Uᵀ = L·Lᵀ. It
// reports false if that is so near to singular that rounding would show.
func (p *pca) summarizeAtOnce(factor, x []float64, batch []Sample) (explained float64, done bool) {
	const leastShare = 1e-8 // of the largest variance along a row
	k, d, n := p.rows, p.Dim, float64(len(batch))
	p.stack, p.small = linalg.Resize(p.stack, k*d), linalg.Resize(p.small, k)
	product := p.stack
	if p.cost.form == asSquare {
		explained = p.multiplySquare(product, x)
	} else {
		explained = p.multiplyBatch(product, x, batch)
	}
	p.gram, p.mix = linalg.Resize(p.gram, k*k), linalg.Resize(p.mix, k*k)
	kernel.Inner(p.gram, product, p.basis, d)
	for j := range k {
		p.small[j] = p.gram[j*k+j] / n
	}
	if floats.Min(p.small) <= leastShare*(floats.Max(p.small)+explained) || !linalg.Cholesky(p.gram, k, leastPivot) {
		return 0, false
	}
	linalg.InvertLower(p.mix, p.gram, k)
	floats.Scale(1/math.Sqrt(n), p.mix)
	kernel.Product(factor, p.mix, product, d)
	p.dropConstants(factor)
	return explained + floats.Sum(p.small), true
}

// multiplyBatch sets product to Σ (U·z)·(x − origin)ᵀ, about the batch's own origin, and returns ‖U·z‖² for that origin.
func (p *pca) multiplyBatch(product, x []float64, batch []Sample) (ofMean float64) {
	sums, n := p.sweep(multiply, product, x, batch), float64(len(batch))
	if p.Uncentered {
		return 0
	}
	p.coords = floats.SubTo(linalg.Resize(p.coords, p.Dim), p.view(&p.batch).mean, p.center)
	kernel.AddProduct(product, sums.weight, p.coords, p.Dim)
	return floats.Dot(sums.weight, sums.weight) / (n * n)
}

// leastPivot is the share of a coordinate's variance that the others must leave unexplained for one pass to do.
const leastPivot = 1e-3

// summarizeExactly takes two passes, so as not to square a condition number.
func (p *pca) summarizeExactly(factor, x []float64, batch []Sample) (explained float64) {
	n := len(batch)
	p.coords = linalg.Resize(p.coords, p.rows*n)
	p.sweep(project, nil, x, batch)
	explained = floats.Dot(p.coords, p.coords) / float64(n)
	if !p.Uncentered {
		for j := range p.rows {
			row := linalg.Row(p.coords, j, n)
			floats.AddConst(-floats.Sum(row)/float64(n), row)
		}
	}
	p.small = linalg.Resize(p.small, p.rows)
	linalg.Orthonormalize(p.coords, p.small, n)
	floats.Scale(1/math.Sqrt(float64(n)), p.coords)
	p.sweep(accumulate, factor, x, batch)
	return explained
}

// Precondition divides by the Hessian's scale 2λⱼ, which makes a unit step a power step.
// On mini-batches it would blow up a strong component's noise in a weak one.
func (p *pca) Precondition(dst, _, v []float64) {
	for j, strength := range p.strength {
		scale := 0.0
		if strength > 10*negligible*p.strength[0] {
			scale = 1 / (2 * strength)
		}
		floats.ScaleTo(linalg.Row(dst, j, p.Dim), scale, linalg.Row(v, j, p.Dim))
	}
}
