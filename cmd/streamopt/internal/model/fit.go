package model

import (
	"context"
	"fmt"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// Finite is a model of a fixed set of samples.
type Finite struct {
	spec   shaped
	data   *online.Dataset
	window window
}

// NewFinite returns an empty model of samples of width values. paper asks for
// the paper's cost, which for completion has no ridge.
func NewFinite(spec Spec, width int, paper bool) (*Finite, error) {
	s, err := spec.shape(width)
	if err != nil {
		return nil, err
	}
	p, err := s.newProblem(paper || s.Problem == iterate.PCA) // a converged fit needs no spare directions
	if err != nil {
		return nil, err
	}
	return &Finite{spec: s, data: online.NewDataset(p), window: newWindow(s)}, nil
}

// Add is as Model.Add.
func (f *Finite) Add(s problem.Sample) error { return f.window.add(s, f.data) }

// Dataset returns the samples, or the covariance matrices made of them.
func (f *Finite) Dataset() *online.Dataset { return f.data }

// Fit optimises with the Spec's parameters, and describes the result as Model.Iterate does.
func (f *Finite) Fit(ctx context.Context, options online.FitOptions) (*iterate.Iterate, *online.Result, error) {
	options.Parameters, options.Robust, options.RankRule = f.spec.Parameters, f.spec.Robust, f.spec.RankRule
	result, err := online.Fit(ctx, f.data, options)
	if err != nil {
		return nil, nil, err
	}
	it, err := f.spec.iterateOf(&result.Estimate, nil)
	if err != nil {
		return nil, nil, fmt.Errorf("nothing was written, since %w", err)
	}
	it.Samples = max(it.Samples, f.window.accepted)
	return it, result, nil
}
