package merge

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
)

const (
	// quorum is the share of the weight that must take part in a jump of the whole pool.
	// A lower one lets a few streams cost the others their memory.
	quorum = 0.6
	// trackerLateness is how long after a change a tracker may date it, which it does by its alarm.
	trackerLateness = 2 * memory.CheckEvery
)

// A lastMerge is what a pool needs to know of the merge before it.
type lastMerge struct {
	model summary.Summary
	// scores are of ordinary samples, newest first.
	scores []summary.Score
	// jumps holds each stream's count of samples at the pool's last jump.
	jumps map[int]uint64
	// drift is the share by which a drift may have raised the model's loss since.
	drift float64
}

// forgetBeforeJump makes the streams recall all that came after a recent jump
// of the pool, and nothing else. Each tracker sees only its share of the
// samples since, so it finds the jump late, and then keeps a short memory for
// long. last may be nil.
func (pl *pool) forgetBeforeJump(last *lastMerge) {
	if last == nil {
		pl.forgetBefore(pl.locateJump(pl.fitToNewest()), pl.summary)
		return
	}
	if ages := pl.locateJump(pl.misfitToLast(last)); ages != nil {
		pooled := pl.summary
		pl.forgetBefore(ages, pooled)
		// A burst of noise raises the loss too, but then no new model does better.
		arrivals := pl.ordinary()
		pl.jumped = memory.Beats(withoutSpikes(pl.scoreHeldOut(arrivals)), pl.score(&last.model, arrivals), 0)
		if pl.jumped {
			return
		}
		pl.summary = pooled
		for _, s := range pl.streams {
			s.recallOwn()
		}
	}
	ages := map[*stream]int{}
	for _, s := range pl.streams {
		if _, found := last.jumps[s.number]; found {
			ages[s] = s.addedSince(last.jumps)
		}
	}
	pl.forgetBefore(ages, last.model)
}

// withoutSpikes voids the scores that are far above the median. One would outweigh all the evidence of the others.
func withoutSpikes(scores []summary.Score) []summary.Score {
	const spikeScore = 100 // times the median; a lower one also voids honest evidence of a jump
	sorted := slices.SortedFunc(slices.Values(scores), func(a, b summary.Score) int { return cmp.Compare(a.Loss, b.Loss) })
	for i, s := range scores {
		if s.Loss > spikeScore*sorted[len(sorted)/2].Loss {
			scores[i].Loss = math.NaN()
		}
	}
	return scores
}

// forgetBefore applies the ages of a jump to the streams whose digests reach back to it.
// Their samples are summarised from start, the best model at hand of what followed the jump.
func (pl *pool) forgetBefore(ages map[*stream]int, start summary.Summary) {
	forgets := false
	for s, age := range ages {
		if s.canShorten() && age <= s.covered() {
			s.jumpAge, forgets = age, true
			s.recalled = s.recall(math.Inf(1))
		}
	}
	if forgets { // twice, since start may mix the regimes
		pl.summary = start
		pl.gather()
		pl.gather()
	}
}

// movedAbruptly reports whether the last merge's model has become clearly worse
// than the pool's, which has the given scores, by more than a drift would make it.
func (pl *pool) movedAbruptly(last *lastMerge, arrivals []arrival, scores []summary.Score) bool {
	// The model also moves far as it catches up with a drift, or the last streams with a jump.
	if pl.drifts || len(last.jumps) > 0 {
		return false
	}
	stale := pl.score(&last.model, arrivals)
	return memory.Beats(scores, stale, 0) && memory.MeanLoss(stale)/memory.MeanLoss(scores)-1 > last.drift
}

// driftBound is the most that a drift raises the loss of a model over n
// samples, as a share of it. A memory that spans τ samples is chosen so that
// its lag costs no more than its noise, which is parameters/τ of the loss.
// After n more the lag is 1 + n/τ times as long, and costs the square of that.
func (pl *pool) driftBound(span float64, n int) float64 {
	// A memory that spans the whole regime may be about to notice a drift, and lag much more until
	// then. Lower margins find smaller jumps, and take more drifts for one.
	const usualMargin, unnoticedMargin = 4, 16
	regime := 0.0
	for _, s := range pl.streams {
		regime += min(float64(s.regimeAge()), float64(s.Digest.samples))
	}
	margin := usualMargin + unnoticedMargin*span/max(regime-float64(n), span)
	lag := 1 + float64(n)/span
	return margin * pl.parameters() / span * lag * lag
}

// A series has a value for some samples, newest first, that is low after a jump and high before it.
type series struct {
	values []float64
	// arrivals says whose the first values are. The rest belong to no stream.
	arrivals []arrival
	// drift gives the largest step at a place that a drift would explain.
	drift func(place int) float64
}

func (s *series) add(sign float64, scores []summary.Score, arrivals []arrival) {
	for i, score := range scores {
		if value := sign * math.Log(score.Loss); linalg.Finite(value) {
			s.values = append(s.values, value)
			if arrivals != nil {
				s.arrivals = append(s.arrivals, arrivals[i])
			}
		}
	}
}

// misfitToLast rates the last merge's model on the samples since, and on ordinary ones before.
func (pl *pool) misfitToLast(last *lastMerge) series {
	s := series{drift: func(int) float64 { return math.Log1p(last.drift) }}
	arrivals := pl.sinceLastMerge(math.Inf(1))
	s.add(-1, pl.score(&last.model, arrivals), arrivals)
	s.add(-1, last.scores, nil)
	return s
}

// fitToNewest rates a model of the newest few samples on the older ones.
func (pl *pool) fitToNewest() series {
	const samplesPerParameter = 16 // a model of more shows a jump more clearly, and misses one among them
	arrivals, taught, span := pl.interleave(), samplesPerParameter*int(pl.parameters()), pl.span()
	s := series{drift: func(place int) float64 { return math.Log1p(pl.driftBound(span, taught+place)) }}
	if len(arrivals) > taught {
		newest := memory.Condense(pl.problem, samplesOf(arrivals[:taught]), &pl.summary, pl.spikeLimit())
		s.add(1, pl.score(&newest, arrivals[taught:]), arrivals[taught:])
	}
	return s
}

// locateJump returns the age in each stream of a step that most of them show, or nil.
func (pl *pool) locateJump(all series) map[*stream]int {
	jump, found := findStep(all.values, all.drift)
	if !found || len(all.arrivals) == 0 {
		return nil
	}
	type part struct {
		values []float64
		ages   []int
		// after is the number of them that seem to follow the jump.
		after int
	}
	parts := map[*stream]part{}
	for i, a := range all.arrivals {
		own := parts[a.stream]
		if i < jump.place {
			own.after++
		}
		own.values, own.ages = append(own.values, all.values[i]), append(own.ages, a.age)
		parts[a.stream] = own
	}
	ages, voters, votes := map[*stream]int{}, 0.0, 0.0
	pooledAge := all.arrivals[min(jump.place, len(all.arrivals))-1].pooledAge()
	for _, s := range pl.streams {
		own := parts[s]
		if own.after > 0 {
			voters += s.share
			if jump.high-stat.Mean(own.values[:own.after], nil) > (jump.high-jump.low)/2 {
				votes += s.share
			}
		}
		// Shares place the jump in a stream only roughly, and its own values exactly.
		switch place := jump.placeIn(own.values, own.after); {
		case place < len(own.ages):
			ages[s] = own.ages[place]
		case s.regimeAge() <= s.added+trackerLateness && s.canShorten() && s.Digest.shorter.regimeFrom > 0:
			ages[s] = s.regimeAge()
		default:
			ages[s] = min(int(pooledAge*s.share), s.added)
		}
	}
	if votes <= quorum*voters {
		return nil
	}
	return ages
}
