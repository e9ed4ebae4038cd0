package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
)

const completionName = "completion"

// completion minimises the mean of min_w ‖(z − Uᵀw)_Ω‖² + Σ ridgeⱼ·wⱼ² over
// subspaces U, where Ω is a sample's observed entries.
type completion struct {
	subspace
	// ridge is per row, so the rows of x must be near the past principal axes.
	ridge []float64
	// batch holds the observed moments of the prepared batch.
	batch summary.Summary
	// often is the share of the samples in which each feature is observed,
	// raised to density, its mean; peak is the largest.
	often         []float64
	density, peak float64

	energy []float64
}

// NewCompletion returns low-rank matrix completion: a subspace that fits the
// observed entries of each sample. Unless it is Plain, the samples' weights get
// a ridge that follows the estimated noise, and so vanishes on exact data.
func NewCompletion(o SubspaceOptions) (Problem, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	return newCompletion(o), nil
}

func newCompletion(o SubspaceOptions) *completion {
	p := &completion{
		subspace: newSubspace(completionName, o, o.Rank),
		often:    make([]float64, o.Dim), density: 1, peak: 1, ridge: make([]float64, o.Rank), energy: make([]float64, o.Rank),
	}
	p.batch = p.summaryOf(0)
	return p
}

func (p *completion) Clone() summary.Summarizer[Sample] { return newCompletion(p.SubspaceOptions) }

func (p *completion) Admit(dst *Sample, s Sample) error { return admitSparse(dst, s, p.Dim) }

func (p *completion) Admitted(s Sample) bool { return s.Indices != nil && wellFormed(s, p.Dim) }

// Gradient is the tangent part of −2·w·residualᵀ; w is optimal, so its own change does not count.
func (p *completion) Gradient(dst, x []float64, batch []Sample) Evaluation {
	clear(dst)
	clear(p.energy)
	var loss, squares float64
	for _, f := range p.fitAll(x, batch, dst, nil) {
		size, outside := 0.0, f.misfit
		for j, w := range f.weights {
			p.energy[j] += w * w
			size += w * w
			// The normal equations give U·residual = ridge∘w for the part that is not tangent.
			outside -= p.ridge[j] * p.ridge[j] * w * w
		}
		loss, squares = loss+f.misfit, squares+size*max(outside, 0)
	}
	loss += floats.Dot(p.ridge, p.energy)
	n := float64(len(batch))
	floats.Scale(-2/n, dst)
	p.grassmann.Project(dst, x, dst)
	// The rows of x need not be principal axes, so λ₁ lies between these two.
	trace := floats.Sum(p.energy) / n
	top := (floats.Max(p.energy)/n + trace) / 2
	return Evaluation{
		Loss: loss / n, MeanSquare: 4 * squares / n,
		Smoothness: 2 * p.peak * top, SampleSmoothness: 2 * math.Sqrt(p.peak*top*trace),
	}
}

func (p *completion) fitAll(x []float64, batch []Sample, products, residuals []float64) []fit {
	return p.regression.solve(fitting{x, p.center, p.inverse, p.ridge, products, residuals}, batch)
}

// Confine also turns x to the principal axes, which leaves the subspace as it is.
func (p *completion) Confine(s *summary.Summary, x []float64) {
	p.subspace.Confine(s, x)
	p.Point(x, s)
}

// Precondition divides by the Hessian's scale: 2λⱼ times how often each feature is observed.
func (p *completion) Precondition(dst, x, v []float64) {
	const weakest = 1e-6 // bounds the steps along a direction that the data lack
	for j, strength := range p.strength {
		row := linalg.Row(dst, j, p.Dim)
		floats.DivTo(row, linalg.Row(v, j, p.Dim), p.often)
		floats.Scale(1/(2*max(strength, weakest*p.strength[0], 1e-200)), row)
	}
	p.grassmann.Project(dst, x, dst)
}

func (p *completion) ScaledSampleSmoothness() float64 { return math.Sqrt(float64(p.Rank) / p.density) }
