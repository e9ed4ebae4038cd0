package online

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

const (
	// firstWindow is the number of samples in the newest window. Each older
	// window ends at twice the age at which it begins.
	firstWindow = 4
	// windowHalfLives is how many half-lives the windows must span to stand for that memory.
	windowHalfLives = 3
	// mostShorterRungs bounds the size of a digest. The best half-life for P like
	// streams together is P^(−1/3) of that for one, so three rungs serve hundreds.
	mostShorterRungs = 3
)

// shorterMemories let a merger remember less of a stream than its tracker
// does. The ladder learns a batch at a time, which blurs its short rungs, so
// the latest samples are summarised anew in windows that do not overlap.
type shorterMemories struct {
	// windows begin where the digest's recent samples give out, and end with the buffer.
	windows []window
	// rungs have half-lives too long for the windows, and below the one in use.
	rungs []fading
	// regimeFrom is the number of samples before the tracker's present regime.
	regimeFrom uint64
	spikeLimit float64
}

// A window summarises the samples whose ages are in [from, to). The newest sample has age 0.
type window struct {
	summary.Summary
	from, to int
}

// A fading summary weighs its samples by a half-life.
type fading struct {
	summary.Summary
	halfLife float64
}

func windowEnd(from int) int { return max(2*from, firstWindow) }

// newShorterMemories describes a tracker that has learned every sample, for a
// digest that holds the given number of them as they are.
func newShorterMemories(t *Tracker, recent int) *shorterMemories {
	h := t.history
	s := &shorterMemories{regimeFrom: h.regimeFrom, spikeLimit: h.spikeLimit}
	p, held := h.problem.Clone(), slices.Clone(t.buffer.newest(t.buffer.held))
	slices.Reverse(held)
	// Windows end with the regime, so that none has to be left out for straddling its start.
	held = held[:min(uint64(len(held)), t.samples-min(h.regimeFrom, t.samples))]
	for from := 0; from < len(held); from = windowEnd(from) {
		if to := min(windowEnd(from), len(held)); to > recent {
			s.windows = append(s.windows, window{condense(p, held[from:to], &h.ladder.current().Summary, h.spikeLimit), from, to})
		}
	}
	for i, r := range h.ladder.waking() {
		// A rung that has yet to forget anything is a copy of the longer ones.
		differs := i < h.ladder.chosen && r.halfLife < h.ladder.current().Weight
		if differs && windowHalfLives*r.halfLife > float64(len(held)) && len(s.rungs) < mostShorterRungs {
			s.rungs = append(s.rungs, fading{r.Clone(), r.halfLife})
		}
	}
	return s
}

// condense summarises samples, starting from a summary of samples like them. It
// alters neither. The result has no weight if it would not be finite.
func condense(p summarizer, samples []problem.Sample, like *summary.Summary, spikeLimit float64) summary.Summary {
	batch := make([]problem.Sample, len(samples))
	for i, s := range samples {
		batch[i] = cloneSample(s)
	}
	past := p.NewSummary()
	p.Merge(&past, like)
	p.Prepare(batch, &past, 1, spikeLimit)
	x := make([]float64, p.(problem.Problem).Manifold().Size())
	p.Point(x, &past)
	h := history{problem: p, block: p.NewSummary(), attempt: p.NewSummary()}
	h.summarize(x, batch)
	h.refine(batch, len(x))
	if !linalg.Finite(h.block.Values...) {
		h.block.Reset()
	}
	return h.block
}

func (s *shorterMemories) pass(c *codec.Codec) {
	const leastItemBytes = 24
	windows, rungs := len(s.windows), len(s.rungs)
	c.Int(&windows, &rungs)
	if c.Reading() && c.Require(windows+rungs <= len(c.Encoded())/leastItemBytes) {
		s.windows, s.rungs = make([]window, windows), make([]fading, rungs)
	}
	for i := range s.windows {
		w := &s.windows[i]
		passSummary(c, &w.Summary)
		c.Int(&w.from, &w.to)
		c.Require(w.from < w.to)
	}
	for i := range s.rungs {
		r := &s.rungs[i]
		passSummary(c, &r.Summary)
		c.Float(&r.halfLife)
		c.Require(Memory(r.halfLife).isHalfLife())
	}
	c.Uint(&s.regimeFrom)
	c.Float(&s.spikeLimit)
	c.Require(s.spikeLimit >= 0 && s.spikeLimit <= math.MaxFloat64)
}

func (s *shorterMemories) fit(p summarizer) bool {
	return !slices.ContainsFunc(s.windows, func(w window) bool { return !p.Holds(&w.Summary) }) &&
		!slices.ContainsFunc(s.rungs, func(r fading) bool { return !p.Holds(&r.Summary) })
}
