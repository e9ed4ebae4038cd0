package problem

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const completionName = "completion"

// leastExposure, times the density, keeps the cost finite for a row that a batch does not show at all.
const leastExposure = 1e-3

// completion minimises, over subspaces U, the mean of
//
//	min_w ‖(z − Uᵀw)_Ω‖² + Σₖ ρₖ·aₖ·wₖ² + Σₖ πₖ/aₖ
//
// where Ω is a sample's observed entries. The exposure aₖ = Σⱼ seenⱼ·Uₖⱼ² is the
// share of row k that a sample shows on average. It makes both penalties
// indifferent to the length of a row: the first is a ridge on the weights, and
// the second one on the loadings, which tells most on features that are seldom
// seen. Both are proportional to the noise, so on exact data this is the paper's cost.
type completion struct {
	subspace
	// prior sets ρ and π by row, so the rows of x must be near the past principal axes.
	prior prior
	// batch holds the observed moments of the prepared batch.
	batch summary.Summary
	// counts is how often each feature was observed, in the batch and in what is
	// remembered before it, and weight the number of samples in both.
	counts []float64
	weight float64
	// density is the share of all entries that is observed, and peak that of the commonest feature's.
	density, peak float64

	// exposure and ridge are aₖ and ρₖ·aₖ at the point last fitted.
	exposure, ridge []float64

	forMiniBatches, forExactGradients curvatureScaling

	// Scratch.
	cost                  completionCost
	energy, pull, exposed []float64
	uncertainty           uncertainty
}

// NewCompletion returns low-rank matrix completion: a subspace that fits the
// observed entries of each sample. Unless it is Plain, the samples' weights and
// the loadings and mean of seldom-seen features are shrunk by as much as the
// estimated noise calls for, and so not at all on exact data.
func NewCompletion(o SubspaceOptions) (Problem, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	p := newCompletion(o)
	p.own(true)
	return p, nil
}

func newCompletion(o SubspaceOptions) *completion {
	byRow := func() []float64 { return make([]float64, o.Rank) }
	p := &completion{
		subspace: newSubspace(completionName, o, o.Rank),
		prior:    prior{variance: byRow(), ridge: byRow(), exposure: byRow(), loadings: byRow(), means: make([]float64, o.Dim)},
		counts:   make([]float64, o.Dim), weight: 1, density: 1, peak: 1,
		exposure: byRow(), ridge: byRow(), energy: byRow(), pull: byRow(), exposed: make([]float64, o.Rank*o.Dim),
	}
	p.batch = p.summaryOf(0)
	linalg.Fill(p.prior.exposure, 1)
	return p
}

func (p *completion) Clone() builtIn { return newCompletion(p.SubspaceOptions) }

func (p *completion) Admit(dst *Sample, s Sample) error { return admitSparse(dst, s, p.Dim) }

func (p *completion) Admitted(s Sample) bool { return s.Indices != nil && wellFormed(s, p.Dim) }

// Start gives each feature of the prepared batch loadings in proportion to its
// spread. Uniform ones would put errors of the largest feature's size into the
// smallest one's first estimates, which a long memory keeps.
func (p *completion) Start(dst []float64, batch []Sample, rng *rand.Rand) {
	p.subspace.Start(dst, batch, rng)
	own := p.view(&p.batch)
	if p.Plain || floats.Max(own.variance) == 0 {
		return
	}
	for i := range dst {
		j := i % p.Dim
		dst[i] *= math.Hypot(math.Sqrt(own.variance[j]), own.mean[j]-p.center[j]) * p.inverse[j]
	}
	p.makeBasis(dst)
}

// completionCost is the cost of a prepared batch.
type completionCost struct {
	*completion
	samples []Sample
}

func (p *completionCost) Gradient(dst, x []float64, part selection) Evaluation {
	return p.completion.Gradient(dst, x, part.Samples)
}

// Gradient is, in row k, the tangent part of −2·wₖ·residual + 2·pullₖ·seen∘Uₖ, where
// pullₖ is the cost's derivative by aₖ. The weights are optimal, so their own change does not count.
func (p *completion) Gradient(dst, x []float64, batch []Sample) Evaluation {
	clear(dst)
	clear(p.energy)
	f, penalty := p.fittingAt(x)
	f.products = dst
	p.small = linalg.Resize(p.small, p.rows)
	exposedSquares := p.small
	p.grassmann.Project(p.exposed, x, p.exposed)
	for k := range p.rows {
		row := linalg.Row(p.exposed, k, p.Dim)
		exposedSquares[k] = floats.Dot(row, row)
		p.pull[k] = -p.loadingPenalty(k) / p.exposure[k]
	}
	if !p.Plain {
		f.probes = p.exposed
	}
	var loss, squares float64
	for _, fit := range p.regression.solve(f, batch) {
		size, outside := 0.0, fit.misfit
		for k, w := range fit.weights {
			p.energy[k] += w * w
			size += w * w
			// The normal equations give U·residual = ridge∘w for the part that is not tangent.
			outside -= p.ridge[k] * p.ridge[k] * w * w
		}
		for k, probed := range fit.probed {
			w := fit.weights[k]
			pull := p.pull[k] + p.ridge[k]/p.exposure[k]*w*w
			squares += pull * (pull*exposedSquares[k] - 2*w*probed)
		}
		loss, squares = loss+fit.misfit, squares+size*max(outside, 0)
	}
	n := float64(len(batch))
	floats.Scale(1/n, p.energy)
	floats.Scale(-2/n, dst)
	for k, energy := range p.energy {
		floats.AddScaled(linalg.Row(dst, k, p.Dim), 2*(p.pull[k]+p.ridge[k]/p.exposure[k]*energy), linalg.Row(p.exposed, k, p.Dim))
	}
	p.grassmann.Project(dst, x, dst)
	// The rows of x need not be principal axes, so λ₁ lies between these two.
	trace := floats.Sum(p.energy)
	top := (floats.Max(p.energy) + trace) / 2
	return Evaluation{
		Loss: loss/n + floats.Dot(p.ridge, p.energy) + penalty, MeanSquare: 4 * max(squares, 0) / n,
		Smoothness: 2 * p.peak * top, SampleSmoothness: 2 * math.Sqrt(p.peak*top*trace),
	}
}

// fittingAt returns the samples' least-squares problem at x, and the penalty on
// the loadings there. It leaves seen∘x in exposed.
func (p *completion) fittingAt(x []float64) (f fitting, penalty float64) {
	p.measureExposure(p.exposure, x)
	floats.AddConst(leastExposure*p.density, p.exposure)
	for k, exposure := range p.exposure {
		p.ridge[k] = p.prior.ridge[k] * exposure / p.prior.exposure[k]
		penalty += p.loadingPenalty(k)
	}
	return fitting{basis: x, center: p.center, inverse: p.inverse, ridge: p.ridge}, penalty
}

// measureExposure sets dst to aₖ for each of the given rows, and exposed to seen∘rows.
func (p *completion) measureExposure(dst, rows []float64) {
	linalg.ScaleColumns(p.exposed, rows, p.view(&p.batch).seen)
	for k := range dst {
		kernel.Inner(dst[k:k+1], linalg.Row(p.exposed, k, p.Dim), linalg.Row(rows, k, p.Dim), p.Dim)
	}
}

// loadingPenalty is πₖ/aₖ at the point last fitted: each sample's share of the ridge on row k.
func (p *completion) loadingPenalty(k int) float64 {
	return p.prior.loadings[k] * p.prior.exposure[k] / p.exposure[k] / p.weight
}

// Confine also turns x to the principal axes, which leaves the subspace as it is.
func (p *completion) Confine(s *summary.Summary, x []float64) {
	p.subspace.Confine(s, x)
	p.Point(x, s)
}

// curvatureScaling is completion's preconditioner. It takes no feature's count as less than leastCount. For
// mini-batches that is the average count, or the one sample that has a rare feature would throw it far.
type curvatureScaling struct {
	*completion
	leastCount float64
}

// Precondition divides by the Hessian's scale: 2λₖ times how often each feature
// is observed, plus the ridge on the loadings. Gaps add noise to the weights, and so to λₖ.
func (p curvatureScaling) Precondition(dst, x, v []float64) {
	const weakest = 1e-14 // steps along a weaker component are too short, and may look as if they had converged
	noise := p.prior.noise * (1/p.density - 1)
	least := max(weakest*(floats.Max(p.strength)+noise), 1e-200)
	for k, strength := range p.strength {
		from, to := linalg.Row(v, k, p.Dim), linalg.Row(dst, k, p.Dim)
		slope, base := 2*max(strength+noise, least)/p.weight, 2*p.prior.loadings[k]/p.weight
		for j, count := range p.counts {
			if count < p.leastCount {
				count = p.leastCount
			}
			to[j] = from[j] / (slope*count + base)
		}
	}
	p.grassmann.Project(dst, x, dst)
}

// SamplingError is about the angle by which noise leaves the subspace
// uncertain, in the features that have gaps. It is 0 on exact data.
func (p *completion) SamplingError() float64 {
	sum := 0.0
	for k, ridge := range p.prior.loadings {
		energy := p.prior.energy(k)
		for _, count := range p.counts {
			if count > 0 && ridge > 0 {
				sum += predictive(count/p.weight) * p.prior.noise / (count*energy + ridge)
			}
		}
	}
	return math.Sqrt(sum)
}
