package optimize

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/problem"
)

// Descent is R-SD or R-CG over the full batch: one line search an epoch.
type Descent struct {
	*Optimizer
	conjugate bool

	// direction is the last one searched, and before the gradient it began
	// from, both carried to x. They count only while product, ⟨g, P·g⟩ there, is positive.
	direction, before []float64
	product           float64
	// length is that of the last search, and the first that the next one tries.
	length float64
}

// NewDescent returns R-CG if conjugate, and otherwise R-SD.
func NewDescent(o *Optimizer, conjugate bool) *Descent {
	return &Descent{Optimizer: o, conjugate: conjugate, direction: make([]float64, len(o.X)), before: make([]float64, len(o.X))}
}

// Restart forgets the last direction, as a new cost or basis requires.
func (d *Descent) Restart() { d.product, d.length = 0, 0 }

// Search runs an epoch from the snapshot. It leaves the new point's gradient in V0, and returns its evaluation.
func (d *Descent) Search(batch Selection) problem.Evaluation {
	d.Epoch.Epoch++
	slope := d.aim()
	length := 1.0
	switch {
	case d.Step > 0:
		length = d.Step
	case d.length > 0:
		length = d.length
	case !d.Scaling.Applies() && d.Snapshot.Smoothness > 0:
		length = 1 / d.Snapshot.Smoothness
	}
	e, found := d.findLength(batch, length, slope)
	d.Epoch.Step, d.Epoch.Inner, d.Epoch.MiniBatch = d.length, 1, len(batch.Samples)
	if !found {
		copy(d.X, d.x0)
		d.Restart()
		return d.Snapshot
	}
	d.Manifold.Transport(d.direction, d.x0, d.X, d.direction)
	d.Manifold.Transport(d.before, d.x0, d.X, d.V0)
	copy(d.V0, d.V)
	return e
}

// aim sets the direction, by Polak and Ribière's rule if conjugate, and returns the loss's slope along it.
func (d *Descent) aim() (slope float64) {
	scaled := d.move
	if copy(scaled, d.V0); d.Scaling.Applies() {
		d.Scaling.Precondition(scaled, d.X, d.V0)
	}
	product, beta := d.Manifold.Inner(d.X, d.V0, scaled), 0.0
	if d.conjugate && d.product > 0 {
		beta = max((product-d.Manifold.Inner(d.X, d.before, scaled))/d.product, 0)
	}
	d.product = product
	if beta > 0 {
		floats.Scale(beta, d.direction)
		floats.Sub(d.direction, scaled)
		if slope = d.Manifold.Inner(d.X, d.V0, d.direction); slope < 0 {
			return slope
		}
	}
	floats.ScaleTo(d.direction, -1, scaled)
	return -product
}

// findLength looks for a length that meets the strong Wolfe conditions. It steers
// by slopes, which stay accurate long after the loss stops showing a change.
func (d *Descent) findLength(batch Selection, length, slope float64) (e problem.Evaluation, found bool) {
	// A length must give leastDecrease of what the slope promises, and leave at most a share of that
	// slope. A lower share costs trials, and keeps directions conjugate. The values are the textbooks'.
	const trials, leastDecrease, steepestSlopeLeft, conjugateSlopeLeft = 30, 1e-4, 0.9, 0.3
	flat := steepestSlopeLeft
	if d.conjugate {
		flat = conjugateSlopeLeft
	}
	low, lowSlope, high := 0.0, slope, math.Inf(1)
	for trial := 0; trial < trials && slope < 0; trial++ {
		d.Manifold.Retract(d.X, d.x0, floats.ScaleTo(d.move, length, d.direction))
		e = d.Gradient(d.V, d.X, batch)
		d.Manifold.Transport(d.move, d.x0, d.X, d.direction)
		there := d.Manifold.Inner(d.X, d.V, d.move)
		lower := e.Loss <= d.Snapshot.Loss+leastDecrease*length*slope+1e-4*rounding(d.Snapshot) && !math.IsNaN(there)
		if lower && (math.Abs(there) <= -flat*slope || trial >= trials/3) {
			d.length = length
			return e, true
		}
		secant := low + (length-low)*lowSlope/(lowSlope-there)
		if lower && there < 0 {
			low, lowSlope = length, there
		} else {
			high = length
		}
		length = within(secant, low, high)
	}
	return e, false
}

// within returns guess if it lies inside the bracket, and otherwise a length that does.
func within(guess, low, high float64) float64 {
	const factor = 4 // a larger one crosses a poor guess's error in fewer trials, and lands further off
	switch {
	case low < guess && guess < high:
		return guess
	case math.IsInf(high, 1):
		return factor * low
	default:
		return low + (high-low)/factor
	}
}
