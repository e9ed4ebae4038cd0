// Package problem defines what streamopt minimises: PCA and matrix completion
// over subspaces, and the Karcher mean of positive definite matrices.
//
// A program adds a problem of its own by implementing Problem; the examples of
// package online show one. A Problem keeps scratch space, so one value serves
// one goroutine.
package problem

import (
	"math/rand/v2"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/manifold"
)

// Sample is one observation. The built-in problems refuse a value beyond ±1e60,
// whose fourth power would overflow.
type Sample struct {
	// Values holds the features, with NaN for one that is missing.
	Values []float64
	// Indices, unless nil, gives the feature of each value, increasing from 0.
	// A feature left out is missing to completion, and zero to the others.
	Indices []int32
}

// Problem is a cost f(x) = mean of fᵢ(x) over samples i, on a manifold.
type Problem interface {
	// Manifold returns the space of x.
	Manifold() manifold.Manifold
	// Start sets dst to a first point. Its only randomness comes from rng.
	Start(dst []float64, batch []Sample, rng *rand.Rand)
	// Gradient sets dst to the mean Riemannian gradient of the batch at x.
	Gradient(dst, x []float64, batch []Sample) Evaluation
}

// The built-in problems also keep the contract of package summary.
type (
	builtIn   = summary.Problem[Sample, Evaluation]
	prepared  = summary.Batch[Sample, Evaluation]
	selection = summary.Selection[Sample]
)

// Wrapper is a Problem that passes its calls on to another and leaves the cost
// as it is, as one that counts or times them does. Package online then treats
// it as the problem inside, and calls the wrapper for every start and gradient
// of its epochs. Estimates and clones work on copies of the inner problem.
// Results can differ from the inner problem's by rounding, and where
// that measures σ² on part of a large batch, by the sizes of the batches.
//
// A built-in problem does much that Problem's methods do not show: it centres,
// scales, fills gaps and remembers. So one that is wrapped without Unwrap is
// refused, unless its Gradient is all there is to it: a subspace that is Plain,
// Uncentered and not standardised, or a Karcher mean without shrinkage or memory.
// Those run as a problem of your own does, and give only a point.
type Wrapper interface {
	Problem
	Unwrap() Problem
}

// Evaluation is what a pass over a batch learns besides the gradient.
type Evaluation struct {
	// Loss is the mean of fᵢ(x).
	Loss float64
	// MeanSquare is the mean of ‖grad fᵢ(x)‖², which gives σ².
	MeanSquare float64
	// Smoothness bounds the curvature of f near x (the paper's L), and
	// SampleSmoothness the root mean square of that of the fᵢ (Lₗ). They set the
	// step. Left at 0, they are measured by finite differences.
	Smoothness, SampleSmoothness float64
	// Convexity is a lower bound on the curvature, or 0 if there is none. A
	// well-conditioned problem gets shorter inner loops.
	Convexity float64
}
