package compare

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// A measurement is the true loss and gradient norm after some work.
type measurement struct {
	ifo uint64
	// passes is ifo per sample.
	passes, seconds float64
	// batch is Bˢ of the epoch that ended here.
	batch          int
	loss, gradNorm float64
}

// A curve is the course of one run. Its first point is the start.
type curve struct {
	seed      uint64
	maxPasses float64
	optimum   *float64
	points    []measurement
	diverged  bool
}

// gap is the share of the start's excess loss that is left at m.
func (c *curve) gap(m measurement) float64 {
	const rounding = 1e-16
	return max((m.loss-*c.optimum)/(c.points[0].loss-*c.optimum), rounding)
}

func (c *curve) last() measurement { return c.points[len(c.points)-1] }

func (c *curve) finalGap() float64 {
	if c.diverged {
		return math.Inf(1)
	}
	return c.gap(c.last())
}

// add records m, unless it shows that the run has diverged.
func (c *curve) add(m measurement, undone bool) {
	const runaway = 1e6
	c.diverged = undone || !linalg.Finite(m.loss, m.gradNorm) || c.gap(m) > runaway
	if !c.diverged {
		c.points = append(c.points, m)
	}
}

// reach returns the first measurement within the accuracy. If there is none,
// its passes and seconds are infinite.
func (c *curve) reach(accuracy float64) measurement {
	for _, m := range c.points {
		if c.gap(m) <= accuracy {
			return m
		}
	}
	return measurement{passes: math.Inf(1), seconds: math.Inf(1)}
}

// meanLogPasses averages over the accuracies, charging missed for one not reached.
func (c *curve) meanLogPasses(accuracies []float64, missed func(accuracy float64) float64) (mean float64) {
	for _, accuracy := range accuracies {
		passes := c.reach(accuracy).passes
		if math.IsInf(passes, 1) {
			passes = missed(accuracy)
		}
		mean += math.Log(passes) / float64(len(accuracies))
	}
	return mean
}

// cost ranks runs by the geometric mean of the passes to each accuracy. One not
// reached is charged twice what the run's rate so far would need. Since runs
// are measured between epochs they often tie, and then the final gap decides.
func (c *curve) cost(accuracies []float64) float64 {
	if c.diverged {
		return math.Inf(1)
	}
	gained := max(-math.Log(c.finalGap()), 1e-3)
	return 1e-6*math.Log(c.finalGap()) + c.meanLogPasses(accuracies, func(accuracy float64) float64 {
		return 2 * max(c.maxPasses, c.last().passes) * -math.Log(accuracy) / gained
	})
}

// leastCost bounds the cost of a run under way from below.
func (c *curve) leastCost(accuracies []float64) float64 {
	return -1e-4 + c.meanLogPasses(accuracies, func(float64) float64 { return c.last().passes })
}
