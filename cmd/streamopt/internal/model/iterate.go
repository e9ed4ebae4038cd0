package model

import (
	"errors"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
)

func (s shaped) iterateOf(e *online.Estimate, previous *iterate.Iterate) *iterate.Iterate {
	it := &iterate.Iterate{
		Schema: iterate.Schema, Problem: s.Problem, Algorithm: s.Algorithm.String(), Dim: s.dim, Rank: s.Rank,
		Samples: e.Samples, Spikes: e.Spikes, Regime: e.Regime,
		Epoch: e.Epoch.Epoch, IFO: e.Epoch.IFO, Batch: e.Epoch.Batch, GradNorm: e.Epoch.GradNorm, Loss: e.Epoch.Loss, Retries: e.Epoch.Retries,
		Mean: e.Mean, Scale: e.Scale, Components: e.Components, ExplainedVariance: e.Variances, NoiseVariance: e.NoiseVariance,
	}
	if !math.IsInf(e.HalfLife, 1) {
		it.HalfLife = &e.HalfLife
	}
	for _, variance := range e.Variances {
		it.ExplainedVarianceRatio = append(it.ExplainedVarianceRatio, variance/max(e.TotalVariance, math.SmallestNonzeroFloat64))
	}
	if s.Problem == iterate.Karcher {
		it.Matrix, it.Shrinkage, it.CovarianceWindow = e.Matrix, s.Shrinkage, s.CovarianceWindow
		it.Mean, it.Scale = make([]float64, s.dim), slices.Repeat([]float64{1}, s.dim)
	}
	if l := e.Limits(s.FalseAlarmRate); l != nil {
		it.Limits = &iterate.Limits{
			FalseAlarmRate: s.FalseAlarmRate, Residual: l.Residual.Upper, ResidualMean: l.Residual.Mean, ResidualStd: l.Residual.Std, T2: l.T2.Upper,
		}
	}
	if previous != nil && previous.Problem == it.Problem && previous.Dim == it.Dim && previous.Rank == it.Rank {
		it.Movement, it.RegimeChange = movement(previous, it), it.Regime > previous.Regime
	}
	return it
}

func movement(from, to *iterate.Iterate) float64 {
	moved := make([]float64, to.Rank)
	if to.Problem == iterate.Karcher {
		moved[0] = manifold.NewSPD(to.Dim, manifold.Retraction).Distance(slices.Concat(from.Matrix...), slices.Concat(to.Matrix...))
	} else {
		manifold.NewGrassmann(to.Dim, to.Rank, manifold.Retraction).Angles(moved, slices.Concat(from.Components...), slices.Concat(to.Components...))
	}
	if !linalg.Finite(moved[0]) {
		return 0
	}
	return moved[0]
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
