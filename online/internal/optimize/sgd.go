package optimize

import (
	"cmp"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// sgd takes m steps of R-SGD with ηₖ = η/(1 + η·λ·k), where k counts every step
// so far. The snapshot serves as the first mini-batch.
func (o *Optimizer) sgd() (beta float64) {
	m, eta := o.Epoch.Inner, o.Epoch.Step
	decay := eta * 0.01 // the paper's λ
	if o.Step == 0 {
		// Without units: the step halves over the first 100, or as fast as convexity allows.
		decay = max(0.01, eta*o.Snapshot.Convexity/2)
	}
	if o.StageEpsilon > 0 { // a constant step, whose noise η·L·σ²/b stays below the stage's ε²
		quiet := o.StageEpsilon * o.StageEpsilon * float64(o.Epoch.MiniBatch) / (o.Variance() * o.Snapshot.Smoothness)
		eta, decay = min(eta, cmp.Or(linalg.FiniteOrZero(quiet), eta)), 0
	}
	copy(o.V, o.V0)
	for t := range m {
		if t > 0 {
			o.Gradient(o.V, o.X, o.draw())
		}
		beta += o.descend(eta/(1+decay*float64(o.steps))) / float64(m)
	}
	return beta
}
