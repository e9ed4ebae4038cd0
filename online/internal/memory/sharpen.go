package memory

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// mostLoadings bounds the rank times the dimension of a model that is sharpened, which keeps 13 times as many values more.
	mostLoadings = 1 << 16
	// A forecaster starts once a candidate beats the longest memory by movingErrors
	// standard errors. Fewer notice a drift sooner, and spend time and memory on still streams.
	movingErrors = 1.5
	// Its model is published once it has beaten the bank's choice by winningErrors, and for as long as it does so by
	// holdingErrors. These are taken from batch to batch, since the samples of a real stream are far from independent.
	// Fewer gain sooner on a steady turn, and lose on a stream that moves in fits and starts.
	winningErrors, holdingErrors = 2, 1.5
	// contestHalfLife is the memory of that contest, in samples.
	contestHalfLife = 3000
	// While it is published, a batch is at most sharpShareOfHalfLife of the shortest memory, and ends before the turn has
	// raised the residual by the share mostStaleness. More cost less, and blur the model, its limits and the test for a jump.
	sharpShareOfHalfLife, mostStaleness = 0.5, 0.05
)

// factored is a problem whose model can be sharpened.
type factored interface {
	Problem
	summary.Factored
}

// A sharpener runs a forecaster beside the bank while the stream moves, and says which of the two is the model.
type sharpener struct {
	forecaster
	// excess is the evidence that the forecaster loses to the bank's choice.
	excess evidence
	wins   bool
}

func (s *sharpener) clone() *sharpener {
	if s == nil {
		return nil
	}
	return &sharpener{s.forecaster.clone(), s.excess, s.wins}
}

// costly reports whether p's epochs are slow whatever their batch, so that it can afford few summaries.
func costly(p Problem) bool { return summary.PaceOf(p).MostSteps != 0 }

// sharpened reports whether the model in use is the forecaster's.
func (h *History) sharpened() bool { return h.sharpener != nil && h.sharpener.wins }

// LagFreeHalfLife is the shortest of the components' own, or 0 if they have none.
func (h *History) LagFreeHalfLife() float64 {
	if !h.sharpened() {
		return 0
	}
	return slices.Min(h.sharpener.halfLives)
}

// sharpen follows the bank's update with a batch.
func (h *History) sharpen(batch *summary.Summary) {
	b, s := &h.bank, h.sharpener
	p, can := h.Problem.(factored)
	if !can || h.Kind != Auto || costly(p) {
		return
	}
	if s == nil {
		if shape := p.Shape(); !h.Alarmed() && shape.Rank*shape.Dim <= mostLoadings && b.seesMovement() {
			h.sharpener = &sharpener{forecaster: newForecaster(p, b, &h.forecasting)}
		}
		return
	}
	scores := h.scores[forecasterRow]
	residual := MeanLoss(scores)
	s.contest(compare(scores, h.scores[b.chosen], 1, 1).sum/float64(len(scores)), batch.Weight, residual/b.usualLoss)
	// A few samples may leave next to no residual by chance, and must not count for more than many.
	residual = max(residual, b.usualLoss/2)
	needless := !s.wins && !h.Alarmed() && math.IsInf(b.current().halfLife, 1)
	if needless || !s.learn(p, batch, &b.current().Summary, residual, &h.forecasting) {
		h.sharpener = nil
	}
}

// contest adds a batch of n to the evidence, by the forecaster's relative excess on it, and by its loss over the usual one.
func (s *sharpener) contest(excess, n, importance float64) {
	excess = linalg.FiniteOrZero(excess * n * min(importance, mostImportance))
	s.excess.add(evidence{excess, excess * excess}, 1, summary.Keep(int(n), contestHalfLife))
	margin := float64(winningErrors)
	if s.wins {
		margin = holdingErrors
	}
	s.wins = s.excess.sum < -margin*math.Sqrt(s.excess.squares)
}

// seesMovement reports whether the chosen candidate, or a longer one, clearly beats the longest over some horizon.
func (b *bank) seesMovement() bool {
	for h := range horizons {
		loss := 0.0
		for i, c := range b.waking() {
			if loss += c.excess[h].sum + movingErrors*math.Sqrt(c.excess[h].squares); i >= b.chosen && loss < 0 {
				return true
			}
		}
	}
	return false
}

// largestBatch is the largest that would not blur the forecaster's model.
func (s *sharpener) largestBatch(centered bool) float64 {
	shortest := slices.Min(s.halfLives)
	if centered {
		shortest = min(shortest, s.meanHalfLife)
	}
	return min(sharpShareOfHalfLife*shortest, math.Sqrt(mostStaleness/s.staleness))
}

// size is about the number of values that s holds, if it is not nil.
func (s *sharpener) size() int {
	if s == nil {
		return 0
	}
	return len(s.averages)*(len(s.averages[0].mean)+len(s.components)+8) + len(s.components) + len(s.losses) + len(s.halfLives) + len(s.summary.Values) + 16
}

// passSharpener stores or loads that of a model of dim features, or that there is none.
func (h *History) passSharpener(c *codec.Codec, dim int) {
	running := h.sharpener != nil
	if c.Bool(&running); !running {
		return
	}
	if c.Reading() {
		h.sharpener = new(sharpener)
	}
	s := h.sharpener
	floats := func(values *[]float64, length int) {
		c.Floats(values)
		c.Require(len(*values) == length && linalg.Finite(*values...))
	}
	rank := len(h.estimate.Variance)
	floats(&s.components, rank*dim)
	floats(&s.losses, rank*forecasts)
	floats(&s.halfLives, rank)
	for i := range s.averages {
		a := &s.averages[i]
		floats(&a.mean, dim)
		floats(&a.products, rank*dim)
		c.Float(&a.weight, &a.age, &s.meanLosses[i])
		c.Require(linalg.Finite(a.weight, a.age, s.meanLosses[i]) && a.weight > 0 && a.age > 0)
	}
	s.summary.Pass(c)
	c.Float(&s.meanHalfLife, &s.staleness, &s.excess.sum, &s.excess.squares)
	c.Bool(&s.wins)
	c.Require(linalg.Finite(s.meanHalfLife, s.staleness, s.excess.sum, s.excess.squares) && s.staleness >= 0 && rank > 0 && s.summary.Weight > 0)
}
