package online

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/problem"
)

// variance is σ², as given or as last measured.
func (o *optimizer) variance() float64 { return cmp.Or(o.Sigma2, o.sigma2) }

// sizing is the outcome of the batch rule, with its inputs.
type sizing struct {
	batch                 int
	beta, sigma2, epsilon float64
	limited               bool
}

// batchRule is line 4 of both listings: Bˢ = ⌈min(α₁σ²/βₛ, ceiling)⌉, held between
// MinBatch and most. The ceiling is α₂σ²/ε² on a stream and n for a finite sum.
func (o *optimizer) batchRule(ceiling float64, most int) sizing {
	s := sizing{beta: o.beta, sigma2: o.variance()}
	wanted := ceiling
	switch {
	case o.Algorithm == SGD, o.Algorithm.adaptive() && s.beta < 0:
		wanted = 0
	case o.Algorithm.adaptive() && s.beta > 0:
		wanted = min(o.Alpha1*s.sigma2/s.beta, ceiling)
	}
	s.limited = wanted > float64(most)
	s.batch = int(min(max(math.Ceil(wanted), float64(o.MinBatch)), float64(most)))
	return s
}

// unknownBeta stands for β₁, which is whatever makes the first batch MinBatch.
const unknownBeta = -1

// record notes in the epoch what sized its batch.
func (o *optimizer) record(s sizing) {
	if s.beta == unknownBeta {
		s.sigma2 = o.variance()
		s.beta = o.Alpha1 * s.sigma2 / float64(o.MinBatch) * (1 + 1e-12)
	}
	o.epoch.Beta, o.epoch.Sigma2, o.epoch.Epsilon, o.epoch.BufferLimited = s.beta, s.sigma2, s.epsilon, s.limited
}

// shapeLoop chooses m and b for an inner loop of about the given number of
// draws, in the corollaries' proportions: b = m, and b = m² for R-SVRG.
// Where mostSteps cuts m short, b grows instead.
func (o *optimizer) shapeLoop(draws, mostSteps float64) {
	m := math.Sqrt(draws)
	if o.Algorithm.estimator() == SVRG {
		m = math.Cbrt(draws)
	}
	m = min(m, mostSteps)
	b := draws / m
	if mu := o.snapshot.Convexity; mu > 0 && 2*o.snapshot.Smoothness < m*mu { // more steps gain nothing, but quieter ones do
		m = 2 * o.snapshot.Smoothness / mu
		b = max(b, draws/(6*m))
	}
	if o.Algorithm == SGD {
		b = min(b, float64(o.epoch.Batch))
		m = draws / b
	}
	o.epoch.Inner = cmp.Or(o.Inner, max(1, int(math.Ceil(finiteOrZero(m)-1e-9))))
	o.epoch.MiniBatch = cmp.Or(o.MiniBatch, int(math.Ceil(b-1e-9)))
}

// stepSize is η: as given, or twice the theorems' bound at α = 4,
// 1.5/(L + √(L² + 3·Lₗ²·m/b)), where R-SVRG has m² for m.
func (o *optimizer) stepSize() float64 {
	if o.Step > 0 {
		return o.Step
	}
	whole, single := o.snapshot.Smoothness, o.snapshot.SampleSmoothness
	if o.scaling != nil {
		whole, single = 1, o.scaling.ScaledSampleSmoothness()
	}
	m, b := float64(o.epoch.Inner), float64(o.epoch.MiniBatch)
	if o.Algorithm.estimator() == SVRG {
		m *= m
	}
	// Beyond 1/L a longer step only overshoots the stiffest direction.
	bound := min(3/(whole+math.Hypot(whole, single*math.Sqrt(3*m/b))), 1/whole)
	return finiteOrZero(o.damping * bound)
}

// measureSmoothness estimates L and Lₗ for a problem that does not know them:
// L by power iteration on differences of the gradient, and Lₗ from single
// samples' differences along the direction found.
func (o *optimizer) measureSmoothness(batch []problem.Sample) (whole, single float64) {
	const iterations, mostSamples, mostSingles = 4, 256, 16
	batch = batch[:min(len(batch), mostSamples)]
	direction, change := o.v, o.correction
	copy(direction, o.v0)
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
func (o *optimizer) curvature(change, direction []float64, batch []problem.Sample) float64 {
	const h = 1e-5
	norm := math.Sqrt(o.manifold.Inner(o.x, direction, direction))
	if usable := norm > 0 && norm <= math.MaxFloat64; !usable {
		clear(change)
		return 0
	}
	near := o.previous
	o.manifold.Retract(near, o.x, floats.ScaleTo(o.move, h/norm, direction))
	o.gradient(change, near, batch)
	o.manifold.Transport(change, near, o.x, change)
	o.gradient(o.move, o.x, batch)
	floats.Sub(change, o.move)
	floats.Scale(1/h, change)
	return math.Sqrt(o.manifold.Inner(o.x, change, change))
}
