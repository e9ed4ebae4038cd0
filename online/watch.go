package online

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// Every watchEvery samples, watchSamples of them are scored, so that a jump
	// need not wait for the end of a long batch.
	watchEvery, watchSamples = 64, 12
	// trialSamples is how long a challenger has to prove a change of regime.
	trialSamples = 512

	// The usual loss is a mean over the last lookMemory looks, and is trusted after leastLooks.
	leastLooks, lookMemory = 3, 32
	// alarmThreshold is the cumulative sum, in standard deviations of a look,
	// that raises an alarm. A lower one finds small changes sooner, and costs time on false alarms.
	alarmThreshold = 3.5
	// mostDeviations bounds what one look adds to the usual range. Without it a
	// glitch would widen the range so far as to hide a jump that follows.
	mostDeviations = 2.5
	// leastDeviation keeps a loss that never varies from making any change an alarm.
	leastDeviation = 0.005

	// leastJump is the factor by which the loss must rise at once to count as a jump of a moving stream.
	leastJump = 1.5
	// leastAbruptness is the share of the rise in loss that must have come at once. After a jump
	// that is all of it, and under a steady turn or a random walk at most a half.
	leastAbruptness = 0.6
)

// watch notices when the loss of arriving samples leaves its usual range. The
// alarm shortens the batches, and starts a trial: a challenger learns only what
// came after. If it clearly beats the summary in use at the alarm, the regime
// changed. So a false alarm, which correlated samples cause often, costs only time.
type watch struct {
	// level and variance are running moments of the log loss, over looks looks.
	level, variance, looks float64
	suspicion              float64
	unseen                 int

	// since is the number of samples at the last alarm.
	since   uint64
	regimes uint64

	onTrial    bool
	trialFrom  uint64
	incumbent  int
	challenger summary.Summary
	// before is the incumbent as it was at the alarm. An incumbent with a short
	// memory learns a jump as fast as the challenger does, and so cannot show it.
	before summary.Summary
	// lossBefore was the usual loss at the alarm, and lossAfter is that of
	// before on the first batch that followed, or 0 until then.
	lossBefore, lossAfter float64
}

// alarm is what one look at the stream found.
type alarm int

const (
	noAlarm alarm = iota
	// gradualAlarm is a loss that has been a little high for several looks, or is far too low.
	gradualAlarm
	// suddenAlarm is a loss that one look shows to be too high.
	suddenAlarm
)

// observe learns from some scores, and says whether they are out of the ordinary.
func (w *watch) observe(scores []summary.Score) (found alarm) {
	excess := math.Log(meanLoss(scores)+1e-300) - w.level
	if !linalg.Finite(excess) {
		return noAlarm
	}
	if w.looks >= leastLooks {
		// A cumulative sum catches a small lasting rise as well as a large sudden one.
		unit := math.Sqrt(w.variance) + leastDeviation
		w.suspicion = max(w.suspicion+excess/unit-1, 0)
		switch {
		case excess/unit-1 > alarmThreshold:
			found, w.suspicion = suddenAlarm, 0
		case w.suspicion > alarmThreshold, excess < -alarmThreshold*unit-1:
			found, w.suspicion = gradualAlarm, 0
		}
		excess = max(-mostDeviations*unit, min(excess, mostDeviations*unit))
	}
	w.looks = min(w.looks+1, lookMemory)
	w.level += excess / w.looks
	w.variance = (1 - 1/w.looks) * (w.variance + excess*excess/w.looks)
	return found
}

// raise starts a trial of the ladder's chosen rung, whose usual loss is given.
// One under way goes on, since a change raises alarms for several looks, unless
// a sudden alarm after a calm shows that its challenger is out of date too.
func (w *watch) raise(found alarm, samples uint64, l *ladder, usualLoss float64) {
	anew := found == suddenAlarm && samples > w.since+watchEvery
	w.since = samples
	if w.onTrial && !anew {
		return
	}
	w.onTrial, w.trialFrom, w.incumbent = true, samples, l.chosen
	w.challenger.Reset()
	w.before.Set(&l.current().Summary)
	w.lossBefore, w.lossAfter = usualLoss, 0
}

// stepped reports whether the summary from before the alarm failed at once, and still does.
func (w *watch) stepped(challenger, before []summary.Score) bool {
	rise := w.lossAfter - w.lossBefore
	return w.challenger.Weight >= 2*watchEvery && w.lossAfter >= leastJump*w.lossBefore &&
		rise >= leastAbruptness*(meanLoss(before)-w.lossBefore) && beats(challenger, before, 0)
}

// beginRegime ends a trial that the challenger won with the given scores. They
// stand for the usual loss from now on, with the spread that it had, so that the
// next jump may follow at once.
func (w *watch) beginRegime(scores []summary.Score) {
	w.onTrial, w.regimes, w.suspicion = false, w.regimes+1, 0
	w.level, w.looks = finiteOrZero(math.Log(meanLoss(scores)+1e-300)), leastLooks
}

// beats reports whether the challenger's losses are lower beyond doubt, and by enough to matter.
func beats(challenger, incumbent []summary.Score, handicap float64) bool {
	const standardErrors, margin = 3.5, 0.02
	e := compare(challenger, incumbent, 1, 1+handicap)
	return e.sum < -standardErrors*math.Sqrt(e.squares) && e.sum < -margin*float64(len(challenger))
}
