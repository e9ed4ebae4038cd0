package online

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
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
	// Matrix is the Karcher mean, as rows.
	Matrix [][]float64

	// Samples counts all that were accepted, and Spikes those among them that were pulled in.
	Samples, Spikes uint64
	// HalfLife is the memory in use: +Inf when nothing of the present regime is
	// forgotten, and 0 for the bare iterate.
	HalfLife float64
	// Regime counts the abrupt changes that MemoryAuto has found. It never falls.
	Regime uint64
	// Epoch is the last complete one.
	Epoch Epoch

	scores []summary.Score
	// outOfRange says how the model has left the range of its data, if it has.
	outOfRange string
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
	settled := t.settled()
	e := &Estimate{Point: slices.Clone(settled.opt.x), Samples: t.samples, Epoch: t.opt.epoch}
	if e.Epoch.Epoch == 0 { // the copy's figures say more than zeros would
		e.Epoch = settled.opt.epoch
		e.Epoch.Epoch = 0
	}
	h := settled.history
	if h == nil {
		return e
	}
	e.Spikes, e.scores = h.spikes, slices.Clone(h.log.mature())
	e.Regime = t.history.watch.regimes // the copy may see a change that more samples take back
	e.HalfLife = h.halfLife()
	if h.ladder.current().Weight == 0 {
		e.describe(h.problem, &h.ladder.current().Summary, nil)
	} else {
		e.copyFrom(&h.estimate)
		e.outOfRange = h.extent.breach(&h.estimate, h.problem.Shape().Center)
		e.allowForLearning(h.ladder.current().Weight)
	}
	return e
}

// allowForLearning lowers the scores of a young model that forgets nothing. It
// earned them when it knew less, so they overstate its residual on new samples,
// as its residual on its own samples understates it: this goes half way. Learning
// is worth a few times rank/samples, which bounds the correction.
func (e *Estimate) allowForLearning(samples float64) {
	rank := float64(len(e.Components))
	if rank == 0 || !math.IsInf(e.HalfLife, 1) {
		return
	}
	own := e.NoiseVariance * (float64(len(e.Mean)) - rank)
	factor := max((1+own/meanLoss(e.scores))/2, 1-10*(rank+1)/samples)
	for i := 0; factor < 1 && i < len(e.scores); i++ {
		e.scores[i].Loss *= factor
	}
}

// describe fills in the model that s holds, continuing previous components if there are any.
func (e *Estimate) describe(p summarizer, s *summary.Summary, previous [][]float64) *summary.Estimate {
	described := summary.Estimate{Components: slices.Concat(previous...)}
	p.Estimate(&described, s)
	if order := p.Shape().Dim; s.Weight == 0 && len(described.Matrix) > 0 {
		linalg.Identity(described.Matrix, order)
	}
	e.copyFrom(&described)
	return &described
}

func (e *Estimate) copyFrom(from *summary.Estimate) {
	if len(from.Matrix) > 0 {
		e.Matrix = rowsOf(from.Matrix, int(math.Sqrt(float64(len(from.Matrix)))))
		return
	}
	e.Components, e.Variances = rowsOf(from.Components, len(from.Mean)), slices.Clone(from.Variance)
	e.Mean, e.Scale = slices.Clone(from.Mean), slices.Clone(from.Scale)
	e.TotalVariance, e.NoiseVariance = from.TotalVariance, from.NoiseVariance
}

func rowsOf(matrix []float64, width int) [][]float64 {
	return slices.Collect(slices.Chunk(slices.Clone(matrix), width))
}

// StartFrom gives a new tracker of a built-in problem an earlier estimate, as
// if it had seen e.Samples samples that gave it. They do not count in Samples.
func (t *Tracker) StartFrom(e *Estimate) error {
	h := t.history
	if h == nil || t.samples > 0 {
		return errors.New("only a new tracker of a built-in problem can start from an estimate")
	}
	from := summary.Estimate{
		Mean: e.Mean, Scale: e.Scale, Components: slices.Concat(e.Components...), Variance: e.Variances,
		NoiseVariance: e.NoiseVariance, Matrix: slices.Concat(e.Matrix...),
	}
	s := h.problem.NewSummary()
	if err := h.problem.Adopt(&s, &from); err != nil {
		return err
	}
	if !linalg.Finite(s.Values...) || slices.ContainsFunc(s.Values, func(v float64) bool { return math.Abs(v) > 1e125 }) {
		return errors.New("it holds a value that is out of range")
	}
	s.Weight = float64(max(e.Samples, 1))
	s.SquaredWeight = s.Weight
	h.ladder.restart(&s)
	h.staging.end()
	h.estimate.Components = from.Components
	h.problem.Estimate(&h.estimate, &s)
	h.extent.addEstimate(&h.estimate)
	return nil
}
