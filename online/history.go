package online

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

const (
	// mostScored is how many samples of a batch the rungs are scored on.
	mostScored  = 128
	refinements = 3
)

// history is what a tracker remembers beyond the optimiser's iterate.
type history struct {
	problem    summarizer
	memory     Memory
	spikeLimit float64

	ladder ladder
	watch  watch
	log    scoreLog
	extent extent
	spikes uint64
	// regimeFrom is the number of samples before the present regime.
	regimeFrom uint64
	// estimate follows the chosen rung from epoch to epoch, which keeps the
	// components' signs and order independent of when anyone asks.
	estimate summary.Estimate

	// The epoch under way: its summary and loss, and the scores of each rung,
	// then of the challenger and of the summary before it, on a part of its batch.
	block, attempt summary.Summary
	loss           float64
	repetition     float64
	scores         [][]summary.Score
	penalties      []float64
	part           selection
	point          []float64
	staging        staging
	merging        merging
}

func newHistory(p summarizer, options Options) *history {
	h := &history{problem: p, memory: options.Memory, ladder: newLadder(p, options.Memory.halfLives())}
	if options.Memory != MemoryNone && !math.IsInf(options.SpikeLimit, 1) {
		h.spikeLimit = options.SpikeLimit
	}
	h.watch.challenger, h.watch.before = p.NewSummary(), p.NewSummary()
	h.allocate()
	return h
}

func (h *history) allocate() {
	if h.memory != MemoryNone { // the bare iterate is the paper's to the last digits
		h.staging.stager, _ = h.problem.(summary.Stager[problem.Sample])
		h.staging.spikeLimit = h.spikeLimit
	}
	h.block, h.attempt = h.problem.NewSummary(), h.problem.NewSummary()
	h.scores, h.penalties = make([][]summary.Score, len(h.ladder.rungs)+2), make([]float64, len(h.ladder.rungs))
}

func (h *history) clone() *history {
	c := &history{
		problem: h.problem.Clone(), memory: h.memory, spikeLimit: h.spikeLimit,
		ladder: h.ladder.clone(), watch: h.watch, log: scoreLog{slices.Clone(h.log.scores), h.log.next},
		extent: h.extent.clone(), spikes: h.spikes, regimeFrom: h.regimeFrom, estimate: h.estimate.Clone(),
	}
	c.watch.challenger, c.watch.before = h.watch.challenger.Clone(), h.watch.before.Clone()
	c.allocate()
	return c
}

func (h *history) halfLife() float64 {
	if h.memory == MemoryNone {
		return 0
	}
	return h.ladder.current().halfLife
}

// window is how far back mini-batches may reach: older samples describe another model.
func (h *history) window(samples uint64) float64 {
	return min(h.ladder.current().halfLife, float64(samples-min(samples, max(h.regimeFrom, h.watch.since))))
}

// stage shows the problem the start of the next batch, and reports whether all of it is staged.
func (h *history) stage(batch []problem.Sample) bool {
	return h.staging.show(batch, &h.ladder.current().Summary)
}

// choosePart sets part to at most n of batch[first:].
func (h *history) choosePart(batch []problem.Sample, first, n int) {
	if h.part.spread(batch, first, n); h.stage(batch) {
		h.staging.stager.Select(h.part.samples, h.part.places)
	}
}

// score rates s on part, in the units of the chosen rung, into the given row of scores.
func (h *history) score(row int, s *summary.Summary) []summary.Score {
	h.scores[row] = linalg.Resize(h.scores[row], len(h.part.samples))
	h.problem.Score(h.scores[row], s, &h.ladder.current().Summary, h.part.samples)
	return h.scores[row]
}

// look counts a new sample, checks the latest ones when it is time, and reports an alarm.
func (h *history) look(b *buffer, samples uint64, epochDue bool) bool {
	w := &h.watch
	w.unseen++
	return (w.unseen >= watchEvery || epochDue) && h.lookNow(b, samples)
}

func (h *history) lookNow(b *buffer, samples uint64) bool {
	w := &h.watch
	unseen, current := min(w.unseen, b.pending), h.ladder.current()
	if w.unseen = 0; unseen < watchSamples || current.Weight == 0 {
		return false
	}
	h.choosePart(b.newest(b.pending), b.pending-unseen, watchSamples)
	usualLoss := math.Exp(w.level)
	found := w.observe(h.score(0, &current.Summary))
	if found != noAlarm {
		w.raise(found, samples, &h.ladder, usualLoss)
	}
	return found != noAlarm
}

// prepare tests every summary on a batch that follows the given number of
// samples, and then fixes the problem's cost for it.
func (h *history) prepare(batch []problem.Sample, after uint64) {
	l, w := &h.ladder, &h.watch
	l.wake(len(batch))
	if l.current().Weight > 0 {
		h.choosePart(batch, 0, mostScored)
		for i, r := range l.waking() {
			h.score(i, &r.Summary)
		}
		if w.onTrial && after >= w.trialFrom {
			h.holdTrial(batch, after)
		}
		h.log.add(h.scores[l.chosen])
	}
	current := l.current()
	report := h.problem.Prepare(batch, &current.Summary, keep(len(batch), current.halfLife), h.spikeLimit)
	h.staging.end()
	h.extent.addBatch(h.problem, len(batch))
	h.spikes, h.repetition = h.spikes+uint64(report.Spikes), report.Repetition
	if report.Bootstrapped && h.memory == MemoryAll && after > 0 { // sample t weighs t³
		current.Discount(math.Pow(float64(after)/float64(after+uint64(len(batch))), 3))
	}
}

// leavesAlone reports whether prepare is sure to alter no sample of batch.
func (h *history) leavesAlone(batch []problem.Sample) bool {
	return !h.watch.onTrial && h.stage(batch)
}

// holdTrial begins a new regime if the challenger wins, and drops it once its time is up.
func (h *history) holdTrial(batch []problem.Sample, after uint64) {
	l, w := &h.ladder, &h.watch
	before := h.score(len(l.rungs)+1, &w.before)
	if w.challenger.Weight == 0 {
		w.lossAfter = finiteOrZero(meanLoss(before))
		return
	}
	scores := h.score(len(l.rungs), &w.challenger)
	incumbent, handicap := l.standIn(w.incumbent), 0.0
	if r := &l.rungs[incumbent]; r.Weight >= slow { // a new amplitude would take it too long to follow
		handicap = 5 * spreadWeight * h.problem.Mismatch(&r.Summary, &w.challenger)
	}
	if !beats(scores, h.scores[incumbent], handicap) && !w.stepped(scores, before) {
		w.onTrial = w.challenger.Weight < trialSamples
		return
	}
	l.newRegime(&w.challenger, incumbent)
	h.staging.end()
	h.choosePart(batch, 0, mostScored)
	for i, r := range l.waking() {
		h.score(i, &r.Summary)
	}
	h.regimeFrom, h.log = after-uint64(w.challenger.Weight), scoreLog{scores: h.log.scores[:0]}
	w.beginRegime(h.score(len(l.rungs), &w.challenger))
}

func (h *history) summarize(x []float64, batch []problem.Sample) float64 {
	h.loss = h.problem.Summarize(&h.block, x, batch)
	return h.loss
}

// refine summarises again from the summary's own point, while that helps. It
// is for the batches that start far from their optimum: the first, and those after an alarm.
func (h *history) refine(batch []problem.Sample, size int) {
	h.point = linalg.Resize(h.point, size)
	for range refinements {
		h.problem.Point(h.point, &h.block)
		loss := h.problem.Summarize(&h.attempt, h.point, batch)
		if helps := loss < h.loss && linalg.Finite(h.attempt.Values...); !helps {
			return
		}
		slight := loss > 0.995*h.loss
		if h.block, h.attempt, h.loss = h.attempt, h.block, loss; slight {
			return
		}
	}
}

// learn merges the summarised batch, which the optimiser left at x, into the ladder.
func (h *history) learn(batch []problem.Sample, x []float64, after uint64) {
	l, w := &h.ladder, &h.watch
	first := l.current().Weight == 0
	alarmed := w.onTrial && after+watchEvery+uint64(len(batch)) > w.trialFrom && w.challenger.Weight < 2*watchEvery
	if h.memory != MemoryNone && (first || alarmed) {
		h.refine(batch, len(x))
	}
	if !linalg.Finite(h.block.Values...) { // only rounding at the edge of the allowed range can do this
		return
	}
	if !first {
		for i, r := range l.waking() {
			h.penalties[i] = spreadWeight * h.problem.Mismatch(&r.Summary, &h.block)
		}
		l.weigh(h.scores, h.penalties, len(batch))
		l.choose(w.onTrial)
		l.rescue(h.scores)
	}
	h.merge(after)
	if w.onTrial && after >= w.trialFrom {
		h.problem.Merge(&w.challenger, &h.block)
	}
	if h.memory == MemoryNone {
		h.problem.Confine(&l.current().Summary, x)
	}
	h.problem.Estimate(&h.estimate, &l.current().Summary)
}

// merge adds the summary of a batch, which follows the given number of samples,
// to the ladder. Filled gaps repeat the past, and so would keep its early errors
// alive. The share f of the batch that does so takes the place of as much of the
// past, which weighs sample t by t^(f/(1−f)) while the weights go on counting samples.
func (h *history) merge(after uint64) {
	n, age := h.block.Weight, float64(after-min(after, h.regimeFrom))
	power := h.repetition / (1 - h.repetition)
	var kept [mostRungs]float64
	for i, r := range h.ladder.waking() {
		kept[i] = 1 / (1 + power*r.Weight/max(age, r.Weight, 1))
		r.Discount(kept[i])
	}
	h.merging.run(h.problem, &h.ladder, &h.block)
	for i, r := range h.ladder.waking() {
		if kept[i] < 1 {
			r.Discount(((r.Weight-n)/kept[i] + n) / r.Weight)
		}
	}
}

// stochasticScaling returns the problem's preconditioner if it suits mini-batches and the step is ours to choose.
func stochasticScaling(o *optimizer, wanted bool) summary.Preconditioner {
	if scaling, scales := builtIn(o.problem).(summary.Preconditioner); scales && wanted && o.Step == 0 && scaling.ScaledSampleSmoothness() > 0 {
		return scaling
	}
	return nil
}
