package memory

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// CheckEvery is the number of samples between two checks of the loss, so that
	// a jump need not wait for the end of a long batch. A check scores checkSamples of them.
	CheckEvery, checkSamples = 64, 12
	// The usual loss is a mean over the last checkMemory checks, and is trusted after leastChecks.
	// More of either make it steadier, and slower to follow the stream.
	leastChecks, checkMemory = 3, 32
	// alarmThreshold is the cumulative sum, in standard deviations of a check,
	// that raises an alarm. A lower one finds small changes sooner, and costs time on false alarms.
	alarmThreshold = 3.5
	// mostDeviations bounds what one check adds to the usual range. Without it a
	// glitch would widen the range so far as to hide a jump that follows.
	mostDeviations = 2.5
	// leastDeviation keeps a loss that never varies from making any change an alarm.
	leastDeviation = 0.005
)

// cusum is Page's cumulative-sum test on the logarithm of the loss. It catches
// a small lasting rise as well as a large sudden one.
type cusum struct {
	// level and variance are running moments over the given number of checks.
	level, variance, checks float64
	sum                     float64
}

// alarm is what one check found.
type alarm int

const (
	noAlarm alarm = iota
	// gradualAlarm is a loss that has been a little high for several checks, or is far too low.
	gradualAlarm
	// suddenAlarm is a loss that one check shows to be too high.
	suddenAlarm
)

// check learns from some scores, and says whether they are out of the ordinary.
func (c *cusum) check(scores []summary.Score) (found alarm) {
	excess := logLoss(scores) - c.level
	if !linalg.Finite(excess) {
		return noAlarm
	}
	if c.checks >= leastChecks {
		unit := math.Sqrt(c.variance) + leastDeviation
		c.sum = max(c.sum+excess/unit-1, 0)
		switch {
		case excess/unit-1 > alarmThreshold:
			found, c.sum = suddenAlarm, 0
		case c.sum > alarmThreshold, excess < -alarmThreshold*unit-1:
			found, c.sum = gradualAlarm, 0
		}
		excess = max(-mostDeviations*unit, min(excess, mostDeviations*unit))
	}
	c.checks = min(c.checks+1, checkMemory)
	c.level += excess / c.checks
	c.variance = (1 - 1/c.checks) * (c.variance + excess*excess/c.checks)
	return found
}

// restart takes some scores for the usual loss, with the spread that it had, so that an alarm may follow at once.
func (c *cusum) restart(scores []summary.Score) {
	c.level, c.checks, c.sum = linalg.FiniteOrZero(logLoss(scores)), leastChecks, 0
}

func logLoss(scores []summary.Score) float64 { return math.Log(MeanLoss(scores) + 1e-300) }
