package merge

import (
	"cmp"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// An arrival is one of a stream's recent samples.
type arrival struct {
	stream *stream
	// age counts the stream's own samples.
	age int
}

func (a arrival) sample() problem.Sample { return a.stream.Digest.recent[a.age] }

func (a arrival) pooledAge() float64 { return (float64(a.age) + 0.5) / a.stream.share }

// interleave returns the recent samples, newest first.
func (pl *pool) interleave() (arrivals []arrival) {
	for _, s := range pl.streams {
		for age := 0; s.share > 0 && age < len(s.Digest.recent); age++ {
			arrivals = append(arrivals, arrival{s, age})
		}
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.pooledAge(), b.pooledAge()) })
	return arrivals
}

// sinceLastMerge returns the samples since the last merge, newest first, up to an age.
func (pl *pool) sinceLastMerge(oldest float64) []arrival {
	// A tracker fills a sample's gaps as it learns it, and a filled sample fits
	// too well. So of a stream with gaps, only those not yet learned will do.
	lastGap := map[*stream]int{}
	arrivals := pl.interleave()
	for _, a := range arrivals {
		if slices.ContainsFunc(a.sample().Values, math.IsNaN) {
			lastGap[a.stream] = a.age + 1
		}
	}
	arrivals = slices.DeleteFunc(arrivals, func(a arrival) bool {
		filled := lastGap[a.stream] > 0 && a.age >= lastGap[a.stream]
		return filled || a.pooledAge() > oldest || a.age >= a.stream.added
	})
	return arrivals[:min(len(arrivals), memory.KeptScores)]
}

// ordinary returns the samples since the last merge that the pooled model stands for.
func (pl *pool) ordinary() []arrival {
	const leastAge = 128 // enough samples for a limit, however short the memory
	// Under a drift, the model is as far from a sample of twice its span ago as from the next one.
	return slices.DeleteFunc(pl.sinceLastMerge(max(2*pl.span(), leastAge)), func(a arrival) bool { return a.age >= a.stream.reach() })
}

func samplesOf(arrivals []arrival) []problem.Sample {
	samples := make([]problem.Sample, len(arrivals))
	for i, a := range arrivals {
		samples[i] = a.sample()
	}
	return samples
}

// score rates s on some arrivals, in the pool's units.
func (pl *pool) score(s *summary.Summary, arrivals []arrival) []summary.Score {
	scores := make([]summary.Score, len(arrivals))
	pl.problem.Score(scores, s, &pl.summary, samplesOf(arrivals))
	return scores
}

// scoreHeldOut returns the scores that samples of the pool would get had it not
// learned them, which is how a consumer's samples will score. As in regression,
// learning a sample of leverage h shortens its residual by the factor 1 − h.
func (pl *pool) scoreHeldOut(arrivals []arrival) []summary.Score {
	const mostLeverage = 0.5 // beyond it, the first-order formula means nothing
	scores, sparsity := pl.score(&pl.summary, arrivals), pl.sparsity()
	for i, a := range arrivals {
		// With fewer values observed, each has more pull on its feature's loadings.
		weight := a.stream.weightAt(a.age) * sparsity
		kept := 1 - min(weight*(1+scores[i].T2), mostLeverage)
		scores[i].Loss /= kept * kept
		scores[i].T2 /= kept
	}
	return scores
}
