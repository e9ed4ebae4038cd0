package memory

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// StoredSize is about the number of bytes that Pass writes.
func (h *History) StoredSize() int {
	values := 2*len(h.log.Scores) + len(h.estimate.Components) + h.sharpener.size()
	for _, s := range h.summaries() {
		values += len(s.Values) + len(s.Moments) + 16
	}
	return 8 * (values + 5*len(h.estimate.Mean) + len(h.estimate.Variance) + len(h.estimate.Matrix) + 64)
}

// Pass stores or loads the history of a model of dim features. A loaded one is good only for Fits and Restore.
func (h *History) Pass(c *codec.Codec, dim int) {
	b, d, e := &h.bank, &h.detector, &h.estimate
	c.Float((*float64)(&h.Kind))
	c.Uint(&h.Spikes, &h.RegimeFrom)

	codec.List(c, &b.candidates, func(r *candidate) {
		r.Pass(c)
		c.Bool(&r.asleep)
		for i := range r.excess {
			c.Float(&r.excess[i].sum, &r.excess[i].squares)
		}
	})
	c.Int(&b.chosen)
	c.Float(&b.usualLoss)
	if c.Before(2) { // it kept a pick for each horizon, with a regret of another kind
		for _, pick := range []*int{&b.picks[latest], &b.picks[recent], new(int)} {
			c.Int(pick)
			c.Float(new(float64))
		}
	} else {
		c.Int(&b.picks[latest], &b.picks[recent])
		c.Float(&b.regret.sum, &b.regret.squares)
	}

	unsettled := h.Alarmed()
	c.Float(&d.cusum.level, &d.cusum.variance, &d.cusum.checks, &d.cusum.sum)
	c.Int(&d.unchecked, &d.incumbent)
	c.Uint(&d.lastAlarm, &d.regimes, &d.trialFrom)
	c.Bool(&unsettled)
	d.challenger.Pass(c)
	if unsettled && d.challenger.Weight > 0 {
		d.phase = onTrial
	} else if unsettled {
		d.phase = alarmed
	}

	h.log.Pass(c)
	for _, values := range []*[]float64{&e.Mean, &e.Scale, &e.Components, &e.Variance, &e.Matrix} {
		c.Floats(values)
	}
	c.Float(&e.TotalVariance, &e.NoiseVariance)

	if c.Before(2) { // a trial under way goes on against its incumbent alone
		d.before, d.lossBefore = d.challenger.Clone(), math.MaxFloat64
		return
	}
	d.before.Pass(c)
	c.Float(&d.lossBefore, &d.lossAfter)
	h.extent.pass(c, dim)
	for _, s := range h.summaries() {
		c.Floats(&s.Moments)
		c.Require(linalg.Finite(s.Moments...))
	}
	h.passSharpener(c, dim)
}

// summaries lists all that h holds.
func (h *History) summaries() []*summary.Summary {
	all := []*summary.Summary{&h.detector.challenger, &h.detector.before}
	for i := range h.bank.candidates {
		all = append(all, &h.bank.candidates[i].Summary)
	}
	return all
}

// PassSamples stores or loads samples.
func PassSamples(c *codec.Codec, samples *[]problem.Sample) {
	codec.List(c, samples, func(s *problem.Sample) {
		c.Floats(&s.Values)
		c.Indices(&s.Indices)
	})
}

// Fits reports whether p can run on a loaded history without indexing out of range.
func (h *History) Fits(p Problem) bool {
	b, d, empty := &h.bank, &h.detector, p.NewSummary()
	if max(b.chosen, slices.Max(b.picks[:]), d.incumbent) >= len(b.candidates) {
		return false
	}
	holds := func(s *summary.Summary) bool { return len(s.Values) == len(b.current().Values) && p.Holds(s) }
	return !slices.ContainsFunc(b.candidates, func(c candidate) bool { return !c.asleep && !holds(&c.Summary) }) &&
		(d.phase != onTrial || holds(&d.challenger)) && (d.phase == steady || holds(&d.before)) &&
		(h.sharpener == nil || holds(&h.sharpener.summary) && b.current().Weight > 0) &&
		!b.current().asleep && !b.candidates[len(b.candidates)-1].asleep &&
		(b.current().Weight == 0 || p.Adopt(&empty, &h.estimate) == nil)
}

// Restore takes over a loaded history, and reports whether it was of the same
// kind and size. If of another kind, every candidate starts from the summary that was in use.
func (h *History) Restore(from *History) (same bool) {
	h.dropStage()
	h.log.restore(from.log)
	h.Spikes, h.RegimeFrom, h.estimate, h.extent = from.Spikes, from.RegimeFrom, from.estimate, from.extent
	if len(h.extent.low) == 0 && from.Current().Weight > 0 { // version 1 kept none
		h.extent.addEstimate(&h.estimate)
	}
	if from.Kind == h.Kind && len(from.bank.candidates) == len(h.bank.candidates) {
		same = len(from.Current().Values) == len(h.Current().Values)
		for i := range from.bank.candidates {
			c := &from.bank.candidates[i]
			if c.halfLife = h.bank.candidates[i].halfLife; c.asleep {
				c.sleep()
			}
		}
		for _, s := range from.summaries() {
			h.convert(s)
		}
		h.bank, h.detector = from.bank, from.detector
		if same && h.Kind == Auto && !costly(h.Problem) {
			h.sharpener = from.sharpener
		}
		return same
	}
	h.convert(from.Current())
	h.bank.restart(from.Current())
	h.detector.regimes = from.detector.regimes
	return false
}

// convert gives a loaded summary, unless it is unused, the size of h's own.
func (h *History) convert(s *summary.Summary) {
	if own := h.Current(); len(s.Values) > 0 && (len(s.Values) != len(own.Values) || len(s.Moments) != len(own.Moments)) {
		converted := summary.NewRunning(h.Problem)
		if h.Problem.Holds(s) {
			h.Problem.Merge(&converted, s)
		}
		*s = converted
	}
}
