package model

import (
	"errors"
	"slices"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// iterateOf fails for a model that has left the range of its data.
func (s shaped) iterateOf(e *online.Estimate, previous *iterate.Iterate) (*iterate.Iterate, error) {
	it, err := e.Iterate(online.IterateOptions{FalseAlarmRate: s.FalseAlarmRate, Previous: previous})
	if err != nil {
		return nil, err
	}
	it.Algorithm, it.CovarianceWindow = s.Algorithm.String(), s.CovarianceWindow
	return it, nil
}

func estimateOf(it *iterate.Iterate) *online.Estimate {
	e := &online.Estimate{
		Samples: it.Samples, Mean: it.Mean, Scale: it.Scale,
		Components: it.Components, Variances: it.ExplainedVariance, NoiseVariance: it.NoiseVariance, Matrix: it.Matrix,
	}
	if it.CovarianceWindow > 0 {
		e.Samples /= uint64(it.CovarianceWindow)
	}
	return e
}

// checkUnits refuses an iterate that was centred or scaled otherwise than the model will be.
func (s shaped) checkUnits(it *iterate.Iterate) error {
	if s.Problem == iterate.Karcher {
		return nil
	}
	if scaled := slices.ContainsFunc(it.Scale, func(v float64) bool { return v != 1 }); scaled != s.Standardize {
		return errors.New("it differs from the model in --standardize")
	}
	if centered := slices.ContainsFunc(it.Mean, func(v float64) bool { return v != 0 }); centered && !s.Center {
		return errors.New("it differs from the model in --center")
	}
	return nil
}
