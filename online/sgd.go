package online

import "cmp"

// sgd takes m steps of R-SGD with ηₖ = η/(1 + η·λ·k), where k counts every step
// so far. The snapshot serves as the first mini-batch.
func (o *optimizer) sgd() (beta float64) {
	m, eta := o.epoch.Inner, o.epoch.Step
	decay := eta * 0.01 // the paper's λ
	if o.Step == 0 {
		// Without units: the step halves over the first 100, or as fast as convexity allows.
		decay = max(0.01, eta*o.snapshot.Convexity/2)
	}
	if o.stageEpsilon > 0 { // a constant step, whose noise η·L·σ²/b stays below the stage's ε²
		quiet := o.stageEpsilon * o.stageEpsilon * float64(o.epoch.MiniBatch) / (o.variance() * o.snapshot.Smoothness)
		eta, decay = min(eta, cmp.Or(finiteOrZero(quiet), eta)), 0
	}
	copy(o.v, o.v0)
	for t := range m {
		if t > 0 {
			o.gradient(o.v, o.x, o.draw())
		}
		beta += o.descend(eta/(1+decay*float64(o.steps))) / float64(m)
	}
	return beta
}
