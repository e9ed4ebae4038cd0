package optimize

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// Variance is σ², as given or as last measured.
func (o *Optimizer) Variance() float64 { return cmp.Or(o.Sigma2, o.MeasuredVariance) }

// Sizing is the outcome of the batch rule, with its inputs.
type Sizing struct {
	Batch                 int
	Beta, Sigma2, Epsilon float64
	// Limited means that the rule asked for more than it was allowed.
	Limited bool
}

// BatchRule is line 4 of both listings: Bˢ = ⌈min(α₁σ²/βₛ, ceiling)⌉, held between
// MinBatch and most. The ceiling is α₂σ²/ε² on a stream and n for a finite sum.
func (o *Optimizer) BatchRule(ceiling float64, most int) Sizing {
	s := Sizing{Beta: o.Beta, Sigma2: o.Variance()}
	wanted := ceiling
	switch {
	case o.Method == SGD, o.Adaptive && s.Beta < 0:
		wanted = 0
	case o.Adaptive && s.Beta > 0:
		wanted = min(o.Alpha1*s.Sigma2/s.Beta, ceiling)
	}
	s.Limited = wanted > float64(most)
	s.Batch = int(min(max(math.Ceil(wanted), float64(o.MinBatch)), float64(most)))
	return s
}

// UnknownBeta stands for β₁, which is whatever makes the first batch MinBatch.
const UnknownBeta = -1

// Record notes in the epoch what sized its batch.
func (o *Optimizer) Record(s Sizing) {
	if s.Beta == UnknownBeta {
		s.Sigma2 = o.Variance()
		s.Beta = o.Alpha1 * s.Sigma2 / float64(o.MinBatch) * (1 + 1e-12)
	}
	o.Epoch.Beta, o.Epoch.Sigma2, o.Epoch.Epsilon, o.Epoch.BufferLimited = s.Beta, s.Sigma2, s.Epsilon, s.Limited
}

// ShapeLoop chooses m and b for an inner loop of about the given number of
// draws, in the corollaries' proportions: b = m, and b = m² for R-SVRG.
// Where mostSteps cuts m short, b grows instead.
func (o *Optimizer) ShapeLoop(draws, mostSteps float64) {
	m := math.Sqrt(draws)
	if o.Method == SVRG {
		m = math.Cbrt(draws)
	}
	m = min(m, mostSteps)
	b := draws / m
	if mu := o.Snapshot.Convexity; mu > 0 && 2*o.Snapshot.Smoothness < m*mu { // more steps gain nothing, but quieter ones do
		m = 2 * o.Snapshot.Smoothness / mu
		b = max(b, draws/(6*m))
	}
	if o.Method == SGD {
		b = min(b, float64(o.Epoch.Batch))
		m = draws / b
	}
	o.Epoch.Inner = cmp.Or(o.Inner, max(1, int(math.Ceil(linalg.FiniteOrZero(m)-1e-9))))
	o.Epoch.MiniBatch = cmp.Or(o.MiniBatch, int(math.Ceil(b-1e-9)))
}

// stepSize is η: as given, or twice the theorems' bound at α = 4,
// 1.5/(L + √(L² + 3·Lₗ²·m/b)), where R-SVRG has m² for m.
func (o *Optimizer) stepSize() float64 {
	if o.Step > 0 {
		return o.Step
	}
	whole, single := o.Snapshot.Smoothness, o.Snapshot.SampleSmoothness
	if o.Scaling.Applies() {
		whole, single = 1, o.Scaling.SampleSmoothness
	}
	m, b := float64(o.Epoch.Inner), float64(o.Epoch.MiniBatch)
	if o.Method == SVRG {
		m *= m
	}
	// Beyond 1/L a longer step only overshoots the stiffest direction.
	bound := min(3/(whole+math.Hypot(whole, single*math.Sqrt(3*m/b))), 1/whole)
	return linalg.FiniteOrZero(o.damping * bound)
}

// measureSmoothness estimates L and Lₗ for a problem that does not know them:
// L by power iteration on differences of the gradient, and Lₗ from single
// samples' differences along the direction found.
func (o *Optimizer) measureSmoothness(batch []problem.Sample) (whole, single float64) {
	// More of each give a closer estimate, and cost gradients in every epoch.
	const iterations, mostSamples, mostSingles = 4, 256, 16
	batch = batch[:min(len(batch), mostSamples)]
	direction, change := o.V, o.correction
	copy(direction, o.V0)
	for range iterations {
		whole = max(whole, o.curvature(change, direction, batch))
		copy(direction, change)
	}
	singles := min(len(batch), mostSingles)
	for i := range singles {
		along := o.curvature(change, direction, batch[i:i+1])
		single += along * along / float64(singles)
	}
	return whole, max(math.Sqrt(single), whole)
}

// curvature sets change to the Hessian times the unit vector along direction, and returns its norm.
func (o *Optimizer) curvature(change, direction []float64, batch []problem.Sample) float64 {
	const difference = 1e-5 // a longer one is biased, and a shorter one lost in rounding
	norm := o.Norm(direction)
	if usable := norm > 0 && norm <= math.MaxFloat64; !usable {
		clear(change)
		return 0
	}
	near := o.previous
	o.Manifold.Retract(near, o.X, floats.ScaleTo(o.move, difference/norm, direction))
	o.plainGradient(change, near, batch)
	o.Manifold.Transport(change, near, o.X, change)
	o.plainGradient(o.move, o.X, batch)
	floats.Sub(change, o.move)
	floats.Scale(1/difference, change)
	return o.Norm(change)
}
