package online

import (
	"math"

	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
)

const (
	// Every watchEvery samples, watchSamples of them are scored, so that a jump
	// need not wait for the end of a long batch.
	watchEvery, watchSamples = 64, 12
	// trialSamples is how long a challenger has to prove a change of regime.
	trialSamples = 512
)

// watch notices when the loss of arriving samples leaves its usual range. The
// alarm shortens the batches, and starts a challenger that knows only what came
// after. If that clearly beats the summary in use at the alarm, the regime changed.
// So a false alarm, which correlated samples cause often, costs only time.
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
}

// surprised learns from some scores, and reports whether they are out of the ordinary.
func (w *watch) surprised(scores []summary.Score) (alarm bool) {
	const settled, memory, threshold, least = 3, 32, 3.5, 0.005
	excess := math.Log(meanLoss(scores)+1e-300) - w.level
	if !linalg.Finite(excess) {
		return false
	}
	if w.looks >= settled {
		// A cumulative sum catches a small lasting rise as well as a large sudden one.
		unit := math.Sqrt(w.variance) + least
		w.suspicion = max(w.suspicion+excess/unit-1, 0)
		if alarm = w.suspicion > threshold || excess < -threshold*unit-1; alarm {
			w.suspicion = 0
		}
		excess = max(-2*threshold*unit, min(excess, 2*threshold*unit))
	}
	w.looks = min(w.looks+1, memory)
	w.level += excess / w.looks
	w.variance = (1 - 1/w.looks) * (w.variance + excess*excess/w.looks)
	return alarm
}

func (w *watch) raise(samples uint64, incumbent int) {
	w.since = samples
	if !w.onTrial {
		w.onTrial, w.trialFrom, w.incumbent = true, samples, incumbent
		w.challenger.Reset()
	}
}

// beats reports whether the challenger's losses are lower beyond doubt, and by enough to matter.
func beats(challenger, incumbent []summary.Score, handicap float64) bool {
	const standardErrors, margin = 3.5, 0.02
	e := compare(challenger, incumbent, 1, 1+handicap)
	return e.sum < -standardErrors*math.Sqrt(e.squares) && e.sum < -margin*float64(len(challenger))
}
