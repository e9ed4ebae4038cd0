package memory

import (
	"errors"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/optimize"
)

// Model is online.Estimate, which describes the fields, with each matrix in one slice.
type Model struct {
	summary.Estimate
	Shape                   summary.Shape
	Samples, Spikes, Regime uint64
	HalfLife                float64
	Epoch                   optimize.Epoch
	// MeanHalfLife and ComponentHalfLives are 0 and nil while HalfLife serves all.
	MeanHalfLife       float64
	ComponentHalfLives []float64
	// Scores are of ordinary samples, and set the control limits.
	Scores []summary.Score
	// OutOfRange says how the model has left the range of its data, if it has.
	OutOfRange string
}

// Describe sets m to the model that s holds, continuing its components if it has any.
func (m *Model) Describe(p summary.Describer, s *summary.Summary) {
	m.Shape = p.Shape()
	p.Estimate(&m.Estimate, s)
	if s.Weight == 0 && len(m.Matrix) > 0 {
		linalg.Identity(m.Matrix, m.Shape.Dim)
	}
}

// CheckRange compares a model with the one batch, of n samples, that it was made from.
func (m *Model) CheckRange(observed summary.Observed, n int) {
	var x extent
	x.addBatch(observed, n)
	m.OutOfRange = x.breach(&m.Estimate, m.Shape.Center)
}

// Model returns a copy of the model in use, without the tracker's own counts.
func (h *History) Model() *Model {
	m := &Model{Shape: h.Problem.Shape(), Spikes: h.Spikes, HalfLife: h.HalfLife(), Scores: slices.Clone(h.log.Mature())}
	if h.Current().Weight == 0 {
		m.Describe(h.Problem, h.Current())
		return m
	}
	m.Estimate, m.OutOfRange = h.estimate.Clone(), h.extent.breach(&h.estimate, m.Shape.Center)
	if !h.sharpened() {
		m.allowForLearning(h.Current().Weight)
		return m
	}
	m.ComponentHalfLives = slices.Clone(h.sharpener.halfLives)
	if m.Shape.Center {
		m.MeanHalfLife = h.sharpener.meanHalfLife
	}
	return m
}

// allowForLearning lowers the scores of a young model that forgets nothing. It
// earned them when it knew less, so they overstate its residual on new samples,
// as its residual on its own samples understates it: this goes half way. Learning
// is worth a few times rank/samples, which bounds the correction.
func (m *Model) allowForLearning(samples float64) {
	rank := float64(len(m.Variance))
	if rank == 0 || !math.IsInf(m.HalfLife, 1) {
		return
	}
	own := m.NoiseVariance * (float64(len(m.Mean)) - rank)
	factor := max((1+own/MeanLoss(m.Scores))/2, 1-10*(rank+1)/samples)
	for i := 0; factor < 1 && i < len(m.Scores); i++ {
		m.Scores[i].Loss *= factor
	}
}

// StartFrom makes a new history remember a model as if it came from the given number of samples.
func (h *History) StartFrom(from summary.Estimate, samples uint64) error {
	const largestMoment = 1e125 // a little over the square of the largest value that a sample may hold
	s := summary.NewRunning(h.Problem)
	if err := h.Problem.Adopt(&s, &from); err != nil {
		return err
	}
	if !linalg.Finite(s.Values...) || slices.ContainsFunc(s.Values, func(v float64) bool { return math.Abs(v) > largestMoment }) {
		return errors.New("it holds a value that is out of range")
	}
	s.Weight = float64(max(samples, 1))
	s.SquaredWeight = s.Weight
	h.bank.restart(&s)
	h.dropStage()
	h.estimate.Components = from.Components
	h.Problem.Estimate(&h.estimate, &s)
	h.extent.addEstimate(&h.estimate)
	return nil
}
