package online

import (
	"math"

	"github.com/streamopt/streamopt/problem"
)

// Dataset holds the samples of a finite sum, in memory.
type Dataset struct {
	problem problem.Problem
	intake  intake
	samples []problem.Sample
}

// NewDataset returns an empty dataset. It takes p over.
func NewDataset(p problem.Problem) *Dataset { return &Dataset{problem: p, intake: intakeOf(p)} }

// Add copies a sample in. An error refuses it.
func (d *Dataset) Add(sample problem.Sample) error {
	var admitted problem.Sample
	if err := d.intake.admit(&admitted, sample); err != nil {
		return err
	}
	d.samples = append(d.samples, admitted)
	return nil
}

// Len returns the number of samples.
func (d *Dataset) Len() int { return len(d.samples) }

// Evaluate returns the loss over all samples at x, and the norm of its
// gradient. The cost is centred and scaled as the last Fit left it. Both
// are NaN for PCA of samples with gaps, which only a Fit fills.
func (d *Dataset) Evaluate(x []float64) (loss, gradNorm float64) {
	gradient := make([]float64, len(x))
	e := d.problem.Gradient(gradient, x, d.samples)
	return e.Loss, math.Sqrt(d.problem.Manifold().Inner(x, gradient, gradient))
}
