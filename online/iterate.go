package online

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
)

const defaultFalseAlarmRate = 0.01

// IterateOptions is what a message needs besides the model. The zero value will do.
type IterateOptions struct {
	// Name and Time are copied to the message.
	Name string
	Time time.Time
	// FalseAlarmRate is the share of ordinary samples that exceed each control limit. Default 0.01.
	FalseAlarmRate float64
	// Previous is the message before, if any. The sequence counts on from it,
	// and the movement and the mark of a new regime refer to it.
	Previous *iterate.Iterate
}

// Iterate returns the estimate as the message that the daemon publishes: a sink
// takes it, and it can project and score samples. The two share their slices.
// It fails if Validate does, and for a problem from outside package problem.
func (e *Estimate) Iterate(o IterateOptions) (*iterate.Iterate, error) {
	if e.shape.Problem == "" {
		return nil, errors.New("only an estimate that a tracker, a fit or a merge made of a built-in problem has an iterate")
	}
	if valid := o.FalseAlarmRate >= 0 && o.FalseAlarmRate < 1; !valid {
		return nil, fmt.Errorf("the false-alarm rate must be between 0 and 1, not %g", o.FalseAlarmRate)
	}
	if err := e.Validate(); err != nil {
		return nil, err
	}
	it := &iterate.Iterate{
		Schema: iterate.Schema, Name: o.Name, Time: o.Time, Sequence: 1,
		Problem: iterate.Problem(e.shape.Problem), Algorithm: e.algorithm.String(), Dim: e.shape.Dim, Rank: e.shape.Rank,
		Samples: e.Samples, Spikes: e.Spikes, Regime: e.Regime,
		Epoch: e.Epoch.Epoch, IFO: e.Epoch.IFO, Batch: e.Epoch.Batch, GradNorm: e.Epoch.GradNorm, Loss: e.Epoch.Loss, Retries: e.Epoch.Retries,
		Mean: e.Mean, Scale: e.Scale, Components: e.Components, ExplainedVariance: e.Variances, NoiseVariance: e.NoiseVariance,
		MeanHalfLife: e.MeanHalfLife, ComponentHalfLives: e.ComponentHalfLives,
		Matrix: e.Matrix, Shrinkage: e.shape.Shrinkage,
	}
	if e.Discounted != nil {
		it.Discounted = new(iterate.Discounted(*e.Discounted))
	}
	if e.RankRule != RankFixed {
		it.RankRule, it.MaxRank, it.Spectrum = e.RankRule.String(), e.MaxRank, e.Spectrum
	}
	if !math.IsInf(e.HalfLife, 1) {
		it.HalfLife = new(e.HalfLife)
	}
	for _, variance := range e.Variances {
		it.ExplainedVarianceRatio = append(it.ExplainedVarianceRatio, variance/max(e.TotalVariance, math.SmallestNonzeroFloat64))
	}
	if it.Problem == iterate.Karcher {
		it.Mean, it.Scale = make([]float64, it.Dim), slices.Repeat([]float64{1}, it.Dim)
	}
	rate := cmp.Or(o.FalseAlarmRate, defaultFalseAlarmRate)
	if l := e.Limits(rate); l != nil {
		it.Limits = &iterate.Limits{FalseAlarmRate: rate, Residual: l.Residual.Upper, ResidualMean: l.Residual.Mean, ResidualStd: l.Residual.Std, T2: l.T2.Upper}
	}
	if previous := o.Previous; previous != nil {
		it.Sequence = previous.Sequence + 1
		if previous.Problem == it.Problem && previous.Dim == it.Dim && (previous.Rank == it.Rank || e.RankRule != RankFixed) {
			it.Movement, it.RegimeChange = movement(previous, it), it.Regime > previous.Regime
		}
	}
	return it, nil
}

// movement between two ranks is how far the smaller subspace is from lying in the larger.
func movement(from, to *iterate.Iterate) float64 {
	if from.Rank > to.Rank {
		from, to = to, from
	}
	if from.Rank < to.Rank {
		return angleOutside(slices.Concat(from.Components...), slices.Concat(to.Components...), to.Dim)
	}
	moved := make([]float64, to.Rank)
	if to.Problem == iterate.Karcher {
		moved[0] = manifold.NewSPD(to.Dim, manifold.Retraction).Distance(slices.Concat(from.Matrix...), slices.Concat(to.Matrix...))
	} else {
		manifold.NewGrassmann(to.Dim, to.Rank, manifold.Retraction).Angles(moved, slices.Concat(from.Components...), slices.Concat(to.Components...))
	}
	return linalg.FiniteOrZero(moved[0])
}

// angleOutside is the largest principal angle between the spans of fewer and of more orthonormal rows.
func angleOutside(fewer, more []float64, dim int) float64 {
	n, m := len(fewer)/dim, len(more)/dim
	if n == 0 {
		return 0
	}
	products, cosines := make([]float64, n*m), make([]float64, n*n)
	kernel.Inner(products, fewer, more, dim)
	kernel.Gram(cosines, products, m)
	var squared linalg.Eigen
	squared.Decompose(cosines, n)
	return linalg.FiniteOrZero(math.Acos(math.Sqrt(min(max(squared.Values[n-1], 0), 1))))
}
