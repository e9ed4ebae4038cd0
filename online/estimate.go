package online

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
)

// Estimate is a model in its user's terms. It shares no memory with its source.
type Estimate struct {
	// Point is the optimiser's iterate. For a problem from outside package
	// problem, it is the result; only Samples and Epoch are set besides.
	Point []float64

	// Components, for PCA and completion, are orthonormal rows that describe
	// z = (x − Mean)/Scale, strongest first, with their Variances. Where two
	// variances differ by less than chance would make them, the rows keep their
	// places and only span the two eigenvectors.
	Components  [][]float64
	Variances   []float64
	Mean, Scale []float64
	// TotalVariance is the mean of ‖z‖², and NoiseVariance what the components leave, per feature.
	TotalVariance, NoiseVariance float64
	// RankRule chose the number of components, up to MaxRank, from the shares of the
	// total variance in Spectrum, largest first. All are zero under RankFixed.
	RankRule RankRule
	MaxRank  int
	Spectrum []float64
	// Matrix is the Karcher mean, as rows.
	Matrix [][]float64

	// Samples counts all that were accepted, and Spikes those among them that were pulled in.
	Samples, Spikes uint64
	// Discounted is nil unless the model is robust.
	Discounted *Discounted
	// HalfLife is the memory in use: +Inf when nothing of the present regime is
	// forgotten, and 0 for the bare iterate.
	HalfLife float64
	// MeanHalfLife and ComponentHalfLives are the memories of the mean and of each component's direction, while
	// MemoryAuto gives each its own. HalfLife is then that of the variances and the scale. Otherwise they are 0 and nil.
	MeanHalfLife       float64
	ComponentHalfLives []float64
	// Regime counts the abrupt changes that MemoryAuto has found. It never falls.
	Regime uint64
	// Epoch is the last complete one.
	Epoch Epoch

	shape     summary.Shape
	algorithm Algorithm
	scores    []summary.Score
	// outOfRange says how the model has left the range of its data, if it has.
	outOfRange string
}

func newEstimate(m *memory.Model) *Estimate {
	e := &Estimate{
		Samples: m.Samples, Spikes: m.Spikes, HalfLife: m.HalfLife, Regime: m.Regime, Epoch: Epoch(m.Epoch),
		MeanHalfLife: m.MeanHalfLife, ComponentHalfLives: m.ComponentHalfLives,
		shape: m.Shape, scores: m.Scores, outOfRange: m.OutOfRange,
	}
	if len(m.Matrix) > 0 {
		e.Matrix = slices.Collect(slices.Chunk(m.Matrix, m.Shape.Dim))
	} else if len(m.Mean) > 0 {
		e.Components, e.Variances = slices.Collect(slices.Chunk(m.Components, m.Shape.Dim)), m.Variance
		e.Mean, e.Scale, e.TotalVariance, e.NoiseVariance = m.Mean, m.Scale, m.TotalVariance, m.NoiseVariance
	}
	return e
}

// flat is the model with its matrices' rows end to end.
func (e *Estimate) flat() summary.Estimate {
	return summary.Estimate{
		Mean: e.Mean, Scale: e.Scale, Components: slices.Concat(e.Components...), Variance: e.Variances,
		TotalVariance: e.TotalVariance, NoiseVariance: e.NoiseVariance, Matrix: slices.Concat(e.Matrix...),
	}
}

// Validate returns an error if the model has left the range of the values that
// it was made from. No stream should cause that, and such a model is of no use.
func (e *Estimate) Validate() error {
	if e.outOfRange == "" {
		return nil
	}
	return fmt.Errorf("the model has left the range of its data: %s", e.outOfRange)
}

// Limits returns control limits for a false-alarm rate between 0 and 1, or nil
// until enough samples have been scored.
func (e *Estimate) Limits(falseAlarmRate float64) *Limits {
	if valid := falseAlarmRate > 0 && falseAlarmRate < 1; !valid {
		return nil
	}
	return limitsOf(e.scores, e.Matrix != nil, falseAlarmRate)
}

// Estimate returns the model of every sample so far. Those of the unfinished
// epoch are folded into a copy, so asking changes nothing.
func (t *Tracker) Estimate() *Estimate {
	released := t.released()
	settled, m := released.settled(), new(memory.Model)
	if t.history != nil {
		m = settled.history.Model()
		m.Regime = t.history.Regimes() // the copy may see a change that more samples take back
	}
	m.Samples, m.Epoch = t.Samples(), t.opt.Epoch
	if m.Epoch.Epoch == 0 { // the copy's figures say more than zeros would
		m.Epoch = settled.opt.Epoch
		m.Epoch.Epoch = 0
	}
	e := newEstimate(m)
	e.Point, e.algorithm = slices.Clone(settled.opt.X), t.options.Algorithm
	e.describeRank(cmp.Or(settled.survey, t.survey))
	if t.options.Robust {
		e.Discounted = discountedOf(released.discounted)
	}
	return e
}

// StartFrom gives a new tracker of a built-in problem an earlier estimate, as
// if it had seen e.Samples samples that gave it. They do not count in Samples.
func (t *Tracker) StartFrom(e *Estimate) error {
	if t.history == nil || t.Samples() > 0 {
		return errors.New("only a new tracker of a built-in problem can start from an estimate")
	}
	if err := t.startAtRank(len(e.Variances)); err != nil {
		return err
	}
	if err := t.history.StartFrom(e.flat(), e.Samples); err != nil {
		return err
	}
	if t.survey != nil {
		t.survey.StartFrom(t.history.Current(), 0)
	}
	return nil
}
