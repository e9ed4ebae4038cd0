package memory

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

const (
	// TrialSamples is how long a challenger has to prove a change of regime. More find
	// subtler changes, and keep the bank on its shortest horizon for longer after a false alarm.
	TrialSamples = 512
	// amplitudeWeight is the share of the loss that a wholly wrong variance costs an incumbent. A change of
	// amplitude hardly shows in the residual. A higher weight announces smaller ones, and more bursts.
	amplitudeWeight = 0.25
	// leastJump is the factor by which the loss must rise at once to count as a jump of a moving stream.
	leastJump = 1.5
	// leastAbruptness is the share of the rise in loss that must have come at once. After a jump
	// that is all of it, and under a steady turn or a random walk at most a half.
	leastAbruptness = 0.6
	// Such a jump must last for leastChallenger samples. Fewer announce it sooner, and take more glitches for jumps.
	leastChallenger = 2 * CheckEvery
)

// phase is where the search for a change of regime stands.
type phase int

const (
	// steady: the loss is in its usual range. An alarm leads to alarmed.
	steady phase = iota
	// alarmed: batches are short, and the challenger waits for the first one that
	// lies wholly after the alarm. Learning that leads to onTrial.
	alarmed
	// onTrial: each batch is scored by the challenger and by the summary in use at
	// the alarm. A clear win is a new regime. That, or TrialSamples without one,
	// leads to steady, so a false alarm costs only time. A sudden alarm leads to alarmed.
	onTrial
)

// detector is the state of that search.
type detector struct {
	phase phase
	cusum cusum
	// unchecked counts the samples since the last check.
	unchecked int
	// lastAlarm and trialFrom are the numbers of samples at the last alarm, and at the one that began the trial.
	lastAlarm, trialFrom uint64
	regimes              uint64

	// incumbent is the candidate that was in use at the alarm, and challenger knows only what came after.
	incumbent  int
	challenger summary.Summary
	// before is the incumbent as it was at the alarm. An incumbent with a short
	// memory learns a jump as fast as the challenger does, and so cannot show it.
	before summary.Summary
	// lossBefore was the usual loss at the alarm, and lossAfter is that of
	// before on the first batch that followed, or 0 until then.
	lossBefore, lossAfter float64
}

// Regimes counts the changes of regime.
func (h *History) Regimes() uint64 { return h.detector.regimes }

// Alarmed reports whether an alarm has yet to be settled.
func (h *History) Alarmed() bool { return h.detector.phase != steady }

// Observe counts a new sample, and reports whether a check may be due.
func (h *History) Observe() bool {
	h.detector.unchecked++
	return h.detector.unchecked >= CheckEvery
}

// Check scores some of the samples that have come since the last check, and
// reports an alarm. Unless it must do so now, it waits until they number every.
func (h *History) Check(waiting []problem.Sample, samples uint64, every int, now bool) (alarm bool) {
	d := &h.detector
	if d.unchecked < every && !now {
		return false
	}
	unchecked := min(d.unchecked, len(waiting))
	d.unchecked = 0
	if unchecked < checkSamples || h.Current().Weight == 0 {
		return false
	}
	h.part.Spread(waiting, len(waiting)-unchecked, checkSamples)
	usualLoss := math.Exp(d.cusum.level)
	found := d.cusum.check(h.score(0, h.Current(), waiting))
	if found == noAlarm {
		return false
	}
	// One change raises alarms for several checks. A sudden one after a calm is another change.
	if d.phase == steady || found == suddenAlarm && samples > d.lastAlarm+uint64(every) {
		d.phase, d.trialFrom, d.incumbent = alarmed, samples, h.bank.chosen
		d.challenger = summary.Summary{}
		d.before.Set(h.Current())
		d.lossBefore, d.lossAfter = usualLoss, 0
	}
	d.lastAlarm = samples
	return true
}

// tries reports whether a batch that follows the given number of samples belongs to a trial.
func (d *detector) tries(after uint64) bool { return d.phase != steady && after >= d.trialFrom }

// holdTrial scores such a batch, and begins a new regime if the challenger wins.
func (h *History) holdTrial(batch []problem.Sample, after uint64) {
	b, d := &h.bank, &h.detector
	before := h.score(beforeRow, &d.before, batch)
	if d.phase == alarmed {
		d.lossAfter = linalg.FiniteOrZero(MeanLoss(before))
		return
	}
	scores := h.score(challengerRow, &d.challenger, batch)
	incumbent := b.standIn(d.incumbent)
	handicap := amplitudeWeight * h.Problem.Mismatch(&b.candidates[incumbent].Summary, &d.challenger)
	if !Beats(scores, h.scores[incumbent], handicap) && !d.stepped(scores, before) {
		if d.challenger.Weight >= TrialSamples {
			d.settle()
		}
		return
	}
	b.newRegime(&d.challenger, incumbent)
	h.sharpener = nil
	h.dropStage()
	h.scoreCandidates(batch)
	h.RegimeFrom, h.log = after-uint64(d.challenger.Weight), ScoreLog{Scores: h.log.Scores[:0], most: h.log.most}
	d.cusum.restart(h.score(challengerRow, &d.challenger, batch))
	d.regimes++
	d.settle()
}

// settle ends a trial, and frees its summaries.
func (d *detector) settle() {
	d.phase, d.challenger, d.before = steady, summary.Summary{}, summary.Summary{}
}

// stepped reports whether the summary from before the alarm failed at once, and still does.
func (d *detector) stepped(challenger, before []summary.Score) bool {
	rise := d.lossAfter - d.lossBefore
	return d.challenger.Weight >= leastChallenger && d.lossAfter >= leastJump*d.lossBefore &&
		rise >= leastAbruptness*(MeanLoss(before)-d.lossBefore) && Beats(challenger, before, 0)
}
