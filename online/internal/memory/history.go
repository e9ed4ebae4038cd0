// Package memory is what a tracker remembers beyond the optimiser's iterate.
//
// Each batch is condensed into a summary, which is merged into a bank of
// candidates that forget at different rates. The candidate that has lately
// predicted best is the model, unless a forecaster, which gives the mean and each
// component a memory of its own, beats it. A cumulative-sum test watches for a change of regime.
//
// An epoch calls [History.Prepare], then [History.LossAt] for the point that the
// optimiser reached, and then [History.Learn].
package memory

import (
	"iter"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

type (
	// Problem is a built-in problem.
	Problem = summary.Problem[problem.Sample, problem.Evaluation]
	// Batch is one that it has prepared.
	Batch = summary.Batch[problem.Sample, problem.Evaluation]
)

// Kind is online.Memory: one of these constants, or a half-life.
type Kind float64

// The kinds without a fixed half-life.
const (
	Auto Kind = 0
	All  Kind = -1
	None Kind = -2
)

// IsHalfLife reports whether k is one.
func (k Kind) IsHalfLife() bool { return k >= 1 && k <= math.MaxFloat64 }

// autoHalfLives are those that an automatic memory chooses among.
var autoHalfLives = [...]float64{25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12800, 25600, math.Inf(1)}

// halfLives lists the candidates to keep, shortest memory first.
func (k Kind) halfLives() []float64 {
	switch k {
	case Auto:
		return autoHalfLives[:]
	case All:
		return []float64{math.Inf(1)}
	case None:
		return []float64{256} // for the mean, the scale and the variances only
	default:
		return []float64{float64(k)}
	}
}

// mostScored is how many samples of a batch the candidates are scored on. More choose better, and cost time.
const mostScored = 128

// History is the memory of one stream.
type History struct {
	Problem Problem
	Kind    Kind
	// SpikeLimit is 0 if no sample is pulled in, and Spikes counts those that were.
	SpikeLimit float64
	Spikes     uint64
	// RegimeFrom is the number of samples before the present regime.
	RegimeFrom uint64
	// Last marks a copy that is read after its pending samples, and then dropped. A
	// costly candidate that woke for those could not prove itself in time.
	Last bool

	bank bank
	// sharpener is nil while the stream shows no movement.
	sharpener *sharpener
	detector  detector
	log       ScoreLog
	extent    extent
	// estimate follows the summary in use from epoch to epoch, which keeps the
	// components' signs and order independent of when anyone asks.
	estimate summary.Estimate

	*scratch
}

// scratch is no part of a history's state, and several may take turns in one.
type scratch struct {
	// stage holds the next batch of the history stageOf, and is nil if that batch suits none.
	stage     summary.Stage[problem.Sample, problem.Evaluation]
	stageOf   *History
	condenser condenser
	// scores has a row for each candidate and then those named below, on part of a batch.
	scores      [scoreRows][]summary.Score
	part        summary.Selection[problem.Sample]
	penalties   [len(autoHalfLives)]float64
	update      update
	forecasting forecastScratch
}

// The rows of scores that follow the candidates'.
const (
	challengerRow = len(autoHalfLives) + iota
	beforeRow
	forecasterRow
	scoreRows
)

// New returns a history of no samples, for a tracker that buffers so many. It takes p over.
func New(p Problem, kind Kind, spikeLimit float64, buffer int) *History {
	h := &History{Problem: p, Kind: kind, log: scoreLogBeside(buffer), scratch: new(scratch)}
	if kind != None && !math.IsInf(spikeLimit, 1) {
		h.SpikeLimit = spikeLimit
	}
	return h.Sibling()
}

// Sibling returns a history of no samples, with h's settings, problem and scratch space.
func (h *History) Sibling() *History {
	return &History{
		Problem: h.Problem, Kind: h.Kind, SpikeLimit: h.SpikeLimit, scratch: h.scratch,
		bank: newBank(h.Problem, h.Kind.halfLives()), log: ScoreLog{most: h.log.most},
	}
}

// Fork returns a copy that shares h's problem and scratch space.
func (h *History) Fork() *History {
	c := *h
	c.bank, c.log.Scores, c.extent, c.estimate = h.bank.clone(), slices.Clone(h.log.Scores), h.extent.clone(), h.estimate.Clone()
	c.detector.challenger, c.detector.before = h.detector.challenger.Clone(), h.detector.before.Clone()
	c.sharpener = h.sharpener.clone()
	return &c
}

// Detach gives h a problem and scratch space of its own, and so frees it for another goroutine.
func (h *History) Detach() {
	h.Problem, h.scratch = h.Problem.Clone(), new(scratch)
}

// Current is the summary in use.
func (h *History) Current() *summary.Summary {
	if h.sharpened() {
		return &h.sharpener.summary
	}
	return &h.bank.current().Summary
}

// HalfLife is that of the chosen candidate, or 0 for the bare iterate.
func (h *History) HalfLife() float64 {
	if h.Kind == None {
		return 0
	}
	return h.bank.current().halfLife
}

// Shorter yields the half-lives below the one in use with their summaries, longest first.
func (h *History) Shorter() iter.Seq2[float64, *summary.Summary] {
	return func(yield func(float64, *summary.Summary) bool) {
		for i, c := range h.bank.waking() {
			if i < h.bank.chosen && !yield(c.halfLife, &c.Summary) {
				return
			}
		}
	}
}

// LargestBatch is the largest that would not blur the memory in use, after the given number of samples.
func (h *History) LargestBatch(after uint64) float64 {
	// A batch is at most these shares of the half-life and of the samples since the last alarm. Larger ones cost less, and lag more.
	const shareOfHalfLife, shareOfCalm = 0.25, 0.5
	calm := float64(after - min(after, h.detector.lastAlarm))
	if h.Kind == All { // a summary that only fades keeps less than it has seen, and must not be swamped either
		calm = min(calm, h.Current().Weight)
	}
	largest := shareOfHalfLife * h.HalfLife()
	if h.sharpened() {
		largest = max(largest, h.sharpener.largestBatch(h.Problem.Shape().Center))
	}
	if !costly(h.Problem) { // where epochs are costly, a batch may double the samples
		calm *= shareOfCalm
	}
	return max(math.Floor(min(largest, calm)), 1)
}

// staged returns the stage of the next batch, or nil.
func (h *History) staged() summary.Stage[problem.Sample, problem.Evaluation] {
	if h.stageOf != h {
		h.stage, h.stageOf = nil, h
		// The bare iterate is the paper's to the last digits.
		if stager, stages := h.Problem.(summary.Stager[problem.Sample, problem.Evaluation]); stages && h.Kind != None && h.Current().Weight > 0 {
			h.stage = stager.Stage(h.Current(), h.SpikeLimit)
		}
	}
	return h.stage
}

// dropStage is for when the batch is used up, or the summary in use changes.
func (h *History) dropStage() { h.stage, h.stageOf = nil, nil }

// Stages reports whether h has a stage for the samples that follow those waiting.
func (h *History) Stages(waiting []problem.Sample) bool {
	// Taking the stage from another history for each sample would copy the batch again each time.
	if h.stageOf == nil && h.staged() != nil {
		h.stage.Takes(waiting)
	}
	return h.stageOf == h && h.stage != nil
}

// AdmitStaged copies to dst, and to that stage, the sample at the given place in
// the batch. If it reports false, the sample is left to the problem's Admit.
func (h *History) AdmitStaged(dst *problem.Sample, sample problem.Sample, place int) bool {
	return h.stage.Admit(dst, sample, place)
}

// LeavesAlone reports whether Prepare is sure to alter no sample of batch.
func (h *History) LeavesAlone(batch []problem.Sample) bool {
	return !h.Alarmed() && h.staged() != nil && h.stage.Takes(batch)
}

// score rates s on the selected part of batch, in the units of the summary in use, into the given row of scores.
func (h *History) score(row int, s *summary.Summary, batch []problem.Sample) []summary.Score {
	scores := linalg.Resize(h.scores[row], len(h.part.Samples))
	if h.staged() == nil || !h.stage.Score(scores, s, batch, h.part.Places) {
		h.Problem.Score(scores, s, h.Current(), h.part.Samples)
	}
	h.scores[row] = scores
	return scores
}

func (h *History) scoreCandidates(batch []problem.Sample) {
	for i, c := range h.bank.waking() {
		h.score(i, &c.Summary, batch)
	}
}

// Prepare tests every summary on a batch that follows the given number of
// samples, before any has learned it, and returns it with its cost.
func (h *History) Prepare(samples []problem.Sample, after uint64) Batch {
	n := len(samples)
	if thrifty := costly(h.Problem); !thrifty || !h.Last {
		h.bank.wake(n, thrifty)
	}
	if h.Current().Weight > 0 {
		h.part.Spread(samples, 0, mostScored)
		h.scoreCandidates(samples)
		if h.detector.tries(after) {
			h.holdTrial(samples, after)
		}
		if h.sharpener != nil {
			h.score(forecasterRow, &h.sharpener.summary, samples)
		}
		if h.sharpened() {
			h.log.Add(h.scores[forecasterRow])
		} else {
			h.log.Add(h.scores[h.bank.chosen])
		}
	}
	var batch Batch
	keep, done := summary.Keep(n, h.bank.current().halfLife), false
	if h.staged() != nil {
		batch, done = h.stage.Prepare(samples, keep)
	}
	if !done {
		batch = h.Problem.Prepare(samples, h.Current(), keep, h.SpikeLimit)
	}
	h.dropStage()
	h.extent.addBatch(batch.Observed, n)
	h.Spikes += uint64(batch.Spikes)
	h.condenser.begin(h.Problem, batch)
	if batch.Bootstrapped && h.Kind == All && after > 0 { // sample t weighs t³
		h.Current().Discount(math.Pow(float64(after)/float64(after+uint64(n)), 3))
	}
	return batch
}

// LossAt returns the prepared batch's loss at x. It also summarises the batch from there, since one pass gives both.
func (h *History) LossAt(x []float64) float64 { return h.condenser.summarize(x) }

// deflate empties the candidates that are inflated, which then begin again from the batch.
func (h *History) deflate() {
	for i, c := range h.bank.waking() {
		if inflated(h.scores[i], h.penalties[i]/spreadWeight) {
			c.Reset()
			c.excess, h.sharpener = [len(horizons)]evidence{}, nil
		}
	}
}

// Learn merges that summary into the bank. The optimiser ended at x, and the batch follows the given number of samples.
func (h *History) Learn(x []float64, after uint64) {
	b, d, batch := &h.bank, &h.detector, &h.condenser.result
	n, first := int(batch.Weight), h.Current().Weight == 0
	justAlarmed := h.Alarmed() && after+CheckEvery+uint64(n) > d.trialFrom && d.challenger.Weight < 2*CheckEvery
	if h.Kind != None && (first || justAlarmed) && len(batch.Moments) == 0 {
		h.condenser.refine(h.Problem, len(x))
	}
	if !linalg.Finite(batch.Values...) { // only rounding at the edge of the allowed range can do this
		return
	}
	if !first {
		for i, c := range b.waking() {
			h.penalties[i] = spreadWeight * h.Problem.Mismatch(&c.Summary, batch)
		}
		b.weigh(h.scores[:], h.penalties[:], n)
		b.choose(h.Alarmed())
		b.rescue(h.scores[:])
		if h.Kind == Auto && !h.Alarmed() && n >= CheckEvery { // a lull is first a matter for the trial
			h.deflate()
		}
	}
	h.update.run(h.Problem, b, batch, h.condenser.batch.Repetition, float64(after-min(after, h.RegimeFrom)))
	if d.tries(after) {
		if d.phase == alarmed {
			d.challenger = summary.NewRunning(h.Problem)
		}
		h.Problem.Merge(&d.challenger, batch)
		d.phase = onTrial
	}
	h.sharpen(batch)
	if h.Kind == None {
		h.Problem.Confine(h.Current(), x)
	}
	h.Problem.Estimate(&h.estimate, h.Current())
}
