package merge

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

const (
	// firstWindow is the number of samples in the newest window. Each older
	// window ends at twice the age at which it begins.
	firstWindow = 4
	// windowHalfLives is how many half-lives the windows must span to stand for that memory.
	windowHalfLives = 3
	// mostShorterCandidates bounds the size of a digest. The best half-life for P like
	// streams together is P^(−1/3) of that for one, so three candidates serve hundreds.
	mostShorterCandidates = 3
)

// shorterMemories let a merger remember less of a stream than its tracker
// does. The bank learns a batch at a time, which blurs its short candidates, so
// the latest samples are summarised anew in windows that do not overlap.
type shorterMemories struct {
	// windows begin where the digest's recent samples give out, and end with the buffer.
	windows []window
	// candidates have half-lives too long for the windows, and below the one in use.
	candidates []fading
	// regimeFrom is the number of samples before the tracker's present regime.
	regimeFrom uint64
	spikeLimit float64
	// lagFreeHalfLife is the shortest of the components' own, if the tracker has cancelled their lag, or else 0.
	lagFreeHalfLife float64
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

// newShorterMemories describes a history of some samples, of which learned are
// the latest, for a digest that holds the given number of recent ones as they are.
func newShorterMemories(h *memory.History, learned []problem.Sample, samples uint64, recent int) *shorterMemories {
	s := &shorterMemories{regimeFrom: h.RegimeFrom, spikeLimit: h.SpikeLimit, lagFreeHalfLife: h.LagFreeHalfLife()}
	p, held := h.Problem.Clone(), slices.Clone(learned)
	slices.Reverse(held)
	// Windows end with the regime, so that none has to be left out for straddling its start.
	held = held[:min(uint64(len(held)), samples-min(h.RegimeFrom, samples))]
	for from := 0; from < len(held); from = windowEnd(from) {
		if to := min(windowEnd(from), len(held)); to > recent {
			s.windows = append(s.windows, window{memory.Condense(p, held[from:to], h.Current(), h.SpikeLimit), from, to})
		}
	}
	for halfLife, shorter := range h.Shorter() {
		if windowHalfLives*halfLife > float64(len(held)) && len(s.candidates) < mostShorterCandidates {
			s.candidates = append(s.candidates, fading{shorter.Brief(), halfLife})
		}
	}
	return s
}

func (s *shorterMemories) pass(c *codec.Codec) {
	codec.List(c, &s.windows, func(w *window) {
		w.Pass(c)
		c.Int(&w.from, &w.to)
		c.Require(w.from < w.to)
	})
	codec.List(c, &s.candidates, func(r *fading) {
		r.Pass(c)
		c.Float(&r.halfLife)
		c.Require(memory.Kind(r.halfLife).IsHalfLife())
	})
	c.Uint(&s.regimeFrom)
	c.Float(&s.spikeLimit, &s.lagFreeHalfLife)
	c.Require(s.spikeLimit >= 0 && s.spikeLimit <= math.MaxFloat64)
}

func (s *shorterMemories) fit(p memory.Problem) bool {
	return !slices.ContainsFunc(s.windows, func(w window) bool { return !p.Holds(&w.Summary) }) &&
		!slices.ContainsFunc(s.candidates, func(r fading) bool { return !p.Holds(&r.Summary) })
}
