package online

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/problem"
)

// descent is R-SD or R-CG over the full batch: one line search an epoch.
type descent struct {
	*optimizer
	conjugate bool

	// direction is the last one searched, and before the gradient it began
	// from, both carried to x. They count only while product, ⟨g, P·g⟩ there, is positive.
	direction, before []float64
	product           float64
	// length and slope are those of the last search.
	length, slope float64
}

func newDescent(o *optimizer, conjugate bool) *descent {
	return &descent{optimizer: o, conjugate: conjugate, direction: make([]float64, len(o.x)), before: make([]float64, len(o.x))}
}

// restart forgets the last direction, as a new cost or basis requires.
func (d *descent) restart() { d.product, d.length = 0, 0 }

// step searches from the snapshot. It leaves the new point's gradient in v0, and returns its evaluation.
func (d *descent) step(batch []problem.Sample) problem.Evaluation {
	d.epoch.Epoch++
	slope := d.aim()
	length := 1.0
	switch {
	case d.Step > 0:
		length = d.Step
	case d.length > 0: // expect the same decrease as last time
		length = min(d.length*d.slope/slope, 10*d.length)
	case d.scaling == nil && d.snapshot.Smoothness > 0:
		length = 1 / d.snapshot.Smoothness
	}
	e, found := d.search(batch, length, slope)
	d.epoch.Step, d.epoch.Inner, d.epoch.MiniBatch = d.length, 1, len(batch)
	if !found {
		copy(d.x, d.x0)
		d.restart()
		return d.snapshot
	}
	d.manifold.Transport(d.direction, d.x0, d.x, d.direction)
	d.manifold.Transport(d.before, d.x0, d.x, d.v0)
	copy(d.v0, d.v)
	return e
}

// aim sets the direction, by Polak and Ribière's rule if conjugate, and returns the loss's slope along it.
func (d *descent) aim() (slope float64) {
	scaled := d.move
	if copy(scaled, d.v0); d.scaling != nil {
		d.scaling.Precondition(scaled, d.x, d.v0)
	}
	product, beta := d.manifold.Inner(d.x, d.v0, scaled), 0.0
	if d.conjugate && d.product > 0 {
		beta = max((product-d.manifold.Inner(d.x, d.before, scaled))/d.product, 0)
	}
	d.product = product
	if beta > 0 {
		floats.Scale(beta, d.direction)
		floats.Sub(d.direction, scaled)
		if slope = d.manifold.Inner(d.x, d.v0, d.direction); slope < 0 {
			return slope
		}
	}
	floats.ScaleTo(d.direction, -1, scaled)
	return -product
}

// search looks for a length that meets the strong Wolfe conditions. It steers
// by slopes, which stay accurate long after the loss stops showing a change.
func (d *descent) search(batch []problem.Sample, length, slope float64) (e problem.Evaluation, found bool) {
	const trials, sufficient = 30, 1e-4
	flat := 0.9
	if d.conjugate {
		flat = 0.3
	}
	low, lowSlope, high := 0.0, slope, math.Inf(1)
	for trial := 0; trial < trials && slope < 0; trial++ {
		d.manifold.Retract(d.x, d.x0, floats.ScaleTo(d.move, length, d.direction))
		e = d.gradient(d.v, d.x, batch)
		d.manifold.Transport(d.move, d.x0, d.x, d.direction)
		there := d.manifold.Inner(d.x, d.v, d.move)
		lower := e.Loss <= d.snapshot.Loss+sufficient*length*slope+1e-4*rounding(d.snapshot) && !math.IsNaN(there)
		if lower && (math.Abs(there) <= -flat*slope || trial >= trials/3) {
			d.length, d.slope = length, slope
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

// within returns guess if it lies well inside the bracket, and otherwise a length that does.
func within(guess, low, high float64) float64 {
	if math.IsInf(high, 1) {
		if guess > low {
			return min(guess, 10*low)
		}
		return 4 * low
	}
	if margin := (high - low) / 50; guess > low+margin && guess < high-margin {
		return guess
	}
	return low + (high-low)/4
}
