package compare

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/online"
)

// A setting is an algorithm with the parameters that are searched for. One that it lacks is 0.
type setting struct {
	algorithm      online.Algorithm
	step, decay    float64
	alpha1, sigma2 float64
}

// flags spells the setting as compare takes it.
func (s setting) flags() string {
	var flags []string
	for i, value := range []float64{s.step, s.decay, s.alpha1, s.sigma2} {
		if value > 0 {
			flags = append(flags, fmt.Sprintf("--%s %g", []string{"step", "step-decay", "alpha1", "sigma2"}[i], value))
		}
	}
	return cmp.Or(strings.Join(flags, " "), "line search")
}

// fixedBatch returns the algorithm that an adaptive one extends, or a itself.
func fixedBatch(a online.Algorithm) online.Algorithm {
	switch a {
	case online.AbaSRG:
		return online.SRG
	case online.AbaSVRG:
		return online.SVRG
	case online.AbaSPIDER:
		return online.SPIDER
	default:
		return a
	}
}

// A trial is a setting and its run with the first seed. Without a search it has no curve.
type trial struct {
	setting
	curve *curve
}

// A search follows the paper's protocol: the step is tuned on the fixed-batch
// algorithm, whose adaptive form keeps it and has only α₁σ² tuned.
type search struct {
	*arena
	givenDecay float64
	// first is an epoch with the step that theory suggests, around which the search begins.
	first online.Epoch
	tuned map[online.Algorithm]trial
	tried map[setting]bool
}

func newSearch(ctx context.Context, a *arena, givenDecay float64) (*search, error) {
	probe, err := online.Fit(ctx, a.data, a.options(setting{algorithm: online.SRG}, a.given.Seed, 1e-9))
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return &search{arena: a, givenDecay: givenDecay, first: probe.Epoch, tuned: map[online.Algorithm]trial{}, tried: map[setting]bool{}}, nil
}

func (s *search) tune(ctx context.Context, algorithm online.Algorithm) (best trial, err error) {
	if best, done := s.tuned[algorithm]; done {
		return best, nil
	}
	switch {
	case algorithm == online.SD, algorithm == online.CG:
		best.algorithm = algorithm
	case algorithm == fixedBatch(algorithm):
		best, err = s.tuneStep(ctx, algorithm)
	default:
		best, err = s.tuneBatch(ctx, algorithm)
	}
	if err == nil {
		s.tuned[algorithm] = best
	}
	return best, err
}

func (s *search) tuneStep(ctx context.Context, algorithm online.Algorithm) (trial, error) {
	start, guess := setting{algorithm: algorithm}, s.first.Step
	var axes []axis
	if s.given.Step == 0 {
		axes = append(axes, axis{step: 2})
	}
	if algorithm == online.SPIDER { // its step is a length
		guess, start.decay = guess*s.first.GradNorm/2, cmp.Or(s.givenDecay, 0.3)
		if s.givenDecay == 0 {
			axes = append(axes, axis{decay: 1})
		}
	}
	start.step = cmp.Or(s.given.Step, gridValue(guess, 0))
	if s.given.Step == 0 {
		axes = append(axes, axis{step: 1})
	}
	return s.climb(ctx, start, axes)
}

func (s *search) tuneBatch(ctx context.Context, algorithm online.Algorithm) (trial, error) {
	fixed, err := s.tune(ctx, fixedBatch(algorithm))
	if err != nil {
		return trial{}, err
	}
	start := fixed.setting
	start.algorithm, start.alpha1, start.sigma2 = algorithm, s.given.Alpha1, s.given.Sigma2
	var axes []axis
	// The search comes from above, where a run is much like the fixed-batch one.
	// Far below, the batch never grows and every run is equally bad.
	guess := 400 * s.first.Sigma2
	if algorithm == online.AbaSPIDER && s.givenDecay == 0 {
		// Its steps add up to a fixed distance, which small batches can waste. So it
		// begins with larger ones, and may decay more slowly than R-SPIDER.
		guess, axes = 10*guess, append(axes, axis{decay: 1})
	}
	if start.alpha1 == 0 {
		start.sigma2 = cmp.Or(start.sigma2, 1) // only the product matters
		start.alpha1, axes = gridValue(guess/start.sigma2, 0), append(axes, axis{alpha1: 6}, axis{alpha1: 3})
	}
	return s.climb(ctx, start, axes)
}

// climb moves along each axis in turn, downwards and then upwards, for as long as the cost falls.
func (s *search) climb(ctx context.Context, start setting, axes []axis) (trial, error) {
	const mostMoves = 12
	best := trial{setting: start}
	if len(axes) == 0 {
		return best, nil
	}
	if _, err := s.challenge(ctx, &best, start); err != nil {
		return best, err
	}
	for _, along := range axes {
		for _, direction := range []int{-1, 1} {
			for range mostMoves {
				won, err := s.challenge(ctx, &best, along.move(best.setting, direction))
				if err != nil {
					return best, err
				}
				if !won {
					break
				}
			}
		}
	}
	return best, nil
}

// challenge replaces best if the setting beats it, or if best has diverged. A
// run ends as soon as it cannot win.
func (s *search) challenge(ctx context.Context, best *trial, next setting) (won bool, err error) {
	if s.tried[next] {
		return false, nil
	}
	s.tried[next] = true
	maxPasses := s.maxPasses
	if next.algorithm == online.SGD { // it would spend them all on every trial, for little
		maxPasses /= 6
	}
	toBeat := math.Inf(1)
	if best.curve != nil {
		toBeat = best.curve.cost(s.accuracies)
	}
	c, err := s.run(ctx, next, s.given.Seed, maxPasses, func(c *curve) bool { return c.leastCost(s.accuracies) > toBeat })
	if err != nil {
		return false, err
	}
	// Every large α₁ gives the same run, so a tie goes to the smaller.
	cost, saturated := c.cost(s.accuracies), next.alpha1 < best.alpha1 && c.last().batch == s.data.Len()
	if won = cost < toBeat || math.IsInf(toBeat, 1) || cost == toBeat && saturated; won {
		*best = trial{next, c}
	}
	s.log.Debug("tried "+next.algorithm.String(), zap.String("parameters", next.flags()),
		zap.String("passes", amount(c.last().passes)), zap.String("gap", gapText(c.finalGap())), zap.Bool("best", won))
	return won, nil
}

// An axis names one parameter, and by how many places of its grid a move changes it.
type axis struct{ step, alpha1, decay int }

// move returns s moved up (1) or down (−1) along the axis.
func (a axis) move(s setting, direction int) setting {
	decays := []float64{0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99}
	switch {
	case a.step > 0:
		s.step = gridValue(s.step, direction*a.step)
	case a.alpha1 > 0:
		s.alpha1 = gridValue(s.alpha1, direction*a.alpha1)
	default:
		s.decay = decays[min(max(slices.Index(decays, s.decay)+direction*a.decay, 0), len(decays)-1)]
	}
	return s
}

// gridValue returns the number that lies so many places above v on the grid 1, 1.5, 2, 3, 5, 7, 10, 15…
func gridValue(v float64, above int) float64 {
	mantissas := []string{"1", "1.5", "2", "3", "5", "7"}
	if usable := v > 1e-200 && v < 1e200; !usable {
		v = 1
	}
	i := math.Round(6*math.Log10(v)) + float64(above)
	decade := math.Floor(i / 6)
	// Parsing gives the very number that a user would type.
	number, _ := strconv.ParseFloat(fmt.Sprintf("%se%.0f", mantissas[int(i-6*decade)], decade), 64)
	return number
}
