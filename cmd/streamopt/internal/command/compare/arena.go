package compare

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// An arena runs algorithms on one dataset, and measures them without charging them for it.
type arena struct {
	data *online.Dataset
	// given holds the user's parameters.
	given      online.Parameters
	accuracies []float64
	maxPasses  float64
	log        *zap.Logger
	now        func() time.Time

	// optimum is the least loss known. Every curve points at it.
	optimum float64
	// negligible is a loss that rounding alone can explain.
	negligible float64
}

// findOptimum converges by conjugate gradient, and returns the model there.
func (a *arena) findOptimum(ctx context.Context, spec model.Spec) (*online.Estimate, error) {
	a.negligible = 1e-200
	if spec.Problem == iterate.Karcher { // its loss has no units
		a.negligible = 1e-20
	}
	// Left alone, Fit would also refine completion's centre and scale, which is another cost.
	plain := spec.Problem == iterate.Completion && (spec.Center || spec.Standardize)
	options := online.FitOptions{Parameters: online.Parameters{Algorithm: online.CG, Seed: spec.Seed}, Plain: plain}
	result, err := online.Fit(ctx, a.data, options)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	a.optimum, _ = a.data.Evaluate(result.Point)
	if !linalg.Finite(a.optimum) {
		return nil, errors.New("some samples have missing values, so PCA has no fixed cost to compare on: use --problem completion")
	}
	if !result.Converged {
		a.log.Warn("the search for the optimum did not converge, so gaps are measured from the least loss seen")
	}
	a.log.Info("found the optimum", zap.Int("samples", a.data.Len()), zap.Float64("loss", a.optimum))
	return &result.Estimate, nil
}

// options returns those of a run with nothing but the paper's algorithm.
func (a *arena) options(s setting, seed uint64, maxPasses float64) online.FitOptions {
	o := online.FitOptions{Parameters: a.given, Plain: true, StepDecay: s.decay, MaxPasses: maxPasses}
	o.Algorithm, o.Step, o.Alpha1, o.Sigma2, o.Seed = s.algorithm, s.step, s.alpha1, s.sigma2, seed
	o.Epsilon = 1e-100 // the gap ends a run, not the gradient
	if s.algorithm == online.SGD {
		// Its epochs only say when it can be measured, and each begins with a batch of MinBatch.
		o.MiniBatch = cmp.Or(o.MiniBatch, a.root())
		o.Inner, o.MinBatch = cmp.Or(o.Inner, a.root()/10+1), o.MiniBatch
	}
	return o
}

// root is √n, the paper's m and b.
func (a *arena) root() int { return int(math.Sqrt(float64(a.data.Len()))) }

// run measures one run, until it reaches the last accuracy, diverges, spends
// maxPasses or is found hopeless. The clock stands still while it is measured.
func (a *arena) run(ctx context.Context, s setting, seed uint64, maxPasses float64, hopeless func(*curve) bool) (*curve, error) {
	running, stop := context.WithCancel(ctx)
	defer stop()
	c := &curve{seed: seed, maxPasses: maxPasses, optimum: &a.optimum}
	var spent time.Duration
	var resumed time.Time
	options := a.options(s, seed, maxPasses)
	options.Observe = func(p online.Progress) {
		if p.Epoch.Epoch == 0 {
			c.points = append(c.points, a.measure(p, 0))
		} else if spent += a.now().Sub(resumed); a.due(s, c, p.Epoch) {
			c.add(a.measure(p, spent), p.Epoch.Retries > 0)
			if c.diverged || c.finalGap() <= a.accuracies[len(a.accuracies)-1] || hopeless != nil && hopeless(c) {
				stop()
			}
		}
		resumed = a.now()
	}
	_, err := online.Fit(running, a.data, options)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	if start := c.points[0].loss; start-a.optimum <= 1e-9*start || start < a.negligible {
		return nil, errors.New("the first point is already optimal, so there is nothing to compare: the samples are too few or all alike")
	}
	return c, nil
}

// due reports whether to measure after an epoch. A measurement takes a pass,
// so short epochs are skipped until the work has grown by a pass or a quarter.
func (a *arena) due(s setting, c *curve, e online.Epoch) bool {
	passes, last := a.passes(e), c.last().passes
	wait := min(last/4, 0.999)
	if s.algorithm == online.SGD { // its gap falls only as 1/passes
		wait = last / 4
	}
	return passes >= min(last+wait, c.maxPasses) || e.Retries > 0
}

func (a *arena) passes(e online.Epoch) float64 { return float64(e.IFO) / float64(a.data.Len()) }

func (a *arena) measure(p online.Progress, spent time.Duration) measurement {
	m := measurement{ifo: p.Epoch.IFO, passes: a.passes(p.Epoch), seconds: spent.Seconds(), batch: p.Epoch.Batch}
	m.loss, m.gradNorm = a.data.Evaluate(p.Point)
	if m.loss < a.optimum { // completion has local minima
		a.optimum = m.loss
	}
	return m
}
