package memory

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// horizons are the half-lives, in samples, over which candidates are compared.
var horizons = [...]float64{latest: 100, recent: 1000, distant: 10000}

const (
	latest = iota
	recent
	distant
)

const (
	// caution is how many standard errors a shorter memory must win by. More keep a
	// still stream's memory long, and notice a drift later.
	caution = 1
	// shortestFromAfar is the shortest half-life that the distant horizon may choose. A shorter one would outstay a turn that has stopped.
	shortestFromAfar = 3200
	// spreadWeight is the share of the loss that a wholly wrong variance costs. More follow
	// a change of amplitude sooner, with less memory for a subspace that has not changed.
	spreadWeight = 0.05
	// slowHalfLife is the half-life, or the weight, from which a candidate cannot follow a jump by
	// itself. A higher one keeps more of a regime that may return, and learns a new one later.
	slowHalfLife = 800
	// Candidates up to nearSteps from the chosen one are all awake, unless a batch spans more
	// than mostHalfLivesPerBatch of theirs. More of either choose better, and cost merges.
	nearSteps, mostHalfLivesPerBatch = 2, 3
	// A batch counts by its loss over the mean of about usualLossHalfLife samples, within these
	// bounds. Wider ones follow the residual more closely, and let one wild batch rule.
	leastImportance, mostImportance, usualLossHalfLife = 0.03, 4, 1000
	// A candidate with hopelessLoss times the chosen one's loss is restarted. A lower bound would end real long memories.
	hopelessLoss = 1e4
	// So is one whose variances are too large by hopelessMismatch, which is a factor of a million.
	// A lower bound would forget the day in a light sensor's night.
	hopelessMismatch = 1 - 4e-6
)

// sentinels are the half-lives that stay awake far from the chosen one, to notice that the stream's motion has changed.
var sentinels = [...]float64{25, 100, 400, 3200}

// A candidate is a summary that forgets at one rate. The bank chooses among them.
type candidate struct {
	summary.Summary
	halfLife float64
	// asleep candidates have no summary, and cost nothing.
	asleep bool
	// excess is, per horizon, the evidence that it loses to the next longer waking candidate.
	excess [len(horizons)]evidence
}

// bank keeps a summary for each half-life. Each is scored on new samples
// before it learns them, and the best recent scorer is chosen.
type bank struct {
	candidates []candidate
	chosen     int
	// picks are the best over the latest and the recent horizon, and regret is the evidence that the first loses to the second.
	picks  [2]int
	regret evidence
	// usualLoss is the running mean of the chosen candidate's loss.
	usualLoss float64
}

func newBank(p summary.Merger, halfLives []float64) bank {
	b := bank{candidates: make([]candidate, len(halfLives))}
	for i, halfLife := range halfLives {
		b.candidates[i] = candidate{halfLife: halfLife}
	}
	b.restart(new(summary.NewRunning(p)))
	return b
}

func (b *bank) clone() bank {
	c := *b
	c.candidates = slices.Clone(b.candidates)
	for i := range c.candidates {
		c.candidates[i].Summary = b.candidates[i].Clone()
	}
	return c
}

func (b *bank) current() *candidate { return &b.candidates[b.chosen] }

// inherit starts r from another summary, at no more than its own steady weight.
func (r *candidate) inherit(from *summary.Summary) {
	r.Set(from)
	r.Discount(min(1, r.halfLife/math.Ln2/max(r.Weight, 1)))
	r.asleep, r.excess = false, [len(horizons)]evidence{}
}

func (r *candidate) sleep() { r.Summary, r.asleep = summary.Summary{}, true }

// restart makes the longest memory begin again from s. The others will wake as copies of it.
func (b *bank) restart(s *summary.Summary) {
	for i := range b.candidates {
		b.candidates[i].sleep()
	}
	b.candidates[len(b.candidates)-1].inherit(s)
	b.forgetEvidence()
}

func (b *bank) forgetEvidence() {
	for i := range b.candidates {
		b.candidates[i].excess = [len(horizons)]evidence{}
	}
	b.chosen, b.regret, b.usualLoss = len(b.candidates)-1, evidence{}, 0
	b.picks = [...]int{b.chosen, b.chosen}
}

// newRegime restarts from s the candidates that would be slow to forget the old
// regime. The short ones keep it a while, in case it comes back. If a slow one
// was in use, the evidence for it is void too.
func (b *bank) newRegime(s *summary.Summary, incumbent int) {
	settled := b.candidates[incumbent].Weight >= slowHalfLife
	for _, r := range b.waking() {
		if r.halfLife >= slowHalfLife {
			r.Set(s)
		}
	}
	if settled {
		b.forgetEvidence()
	}
}

// wake chooses the candidates to keep for a batch of n: the sentinels, all near
// the chosen one, none that the batch would all but replace, and no slow one
// that has yet to forget anything that the longest remembers. If it must be
// thrifty, it keeps none with a half-life under the batch.
func (b *bank) wake(n int, thrifty bool) {
	last := len(b.candidates) - 1
	longer := &b.candidates[last]
	shortest, age := float64(n)/mostHalfLivesPerBatch, max(longer.Weight, slowHalfLife)
	if thrifty {
		shortest = float64(n)
	}
	for i := last - 1; i >= 0; i-- {
		r := &b.candidates[i]
		wanted := i == b.chosen || r.halfLife >= shortest && r.halfLife <= age &&
			(slices.Contains(sentinels[:], r.halfLife) || b.chosen < last && max(i-b.chosen, b.chosen-i) <= nearSteps)
		switch {
		case wanted && r.asleep: // as a copy of the longer one, it takes that one's place in the evidence
			r.inherit(&longer.Summary)
		case !wanted:
			r.sleep()
		}
		if wanted {
			longer = r
		}
	}
	for h, pick := range b.picks {
		b.picks[h] = b.standIn(pick)
	}
}

// standIn returns the first waking candidate from i up.
func (b *bank) standIn(i int) int {
	for b.candidates[i].asleep {
		i++
	}
	return i
}

// waking yields the candidates that are awake, longest memory first.
func (b *bank) waking() iter.Seq2[int, *candidate] {
	return func(yield func(int, *candidate) bool) {
		for i := len(b.candidates) - 1; i >= 0; i-- {
			if !b.candidates[i].asleep && !yield(i, &b.candidates[i]) {
				return
			}
		}
	}
}

// weigh adds the candidates' scores on some of a batch of n samples to the evidence.
// Losses count relative to their level, so neither units nor one wild batch rule it.
func (b *bank) weigh(scores [][]summary.Score, penalties []float64, n int) {
	if len(b.candidates) == 1 {
		return
	}
	// Each scored sample stands for several, and counts for less in a lull.
	stands := b.importance(scores[b.chosen], n) * float64(n) / float64(len(scores[b.chosen]))
	longer := len(b.candidates) - 1
	for i := range b.waking() {
		e := compare(scores[i], scores[longer], 1+penalties[i], 1+penalties[longer])
		longer = i
		for h, horizon := range horizons {
			b.candidates[i].excess[h].add(e, stands, summary.Keep(n, horizon))
		}
	}
	quick, steady := b.picks[latest], b.picks[recent]
	b.regret.add(compare(scores[quick], scores[steady], 1+penalties[quick], 1+penalties[steady]), stands, summary.Keep(n, horizons[recent]))
	b.picks = [...]int{b.best(latest, 0), b.best(recent, 0)}
}

// importance is a batch's loss relative to the usual one, within bounds.
func (b *bank) importance(scores []summary.Score, n int) float64 {
	loss := MeanLoss(scores)
	if usable := loss > 0 && loss <= math.MaxFloat64; !usable {
		return 0
	}
	ratio := 1.0
	if b.usualLoss > 0 {
		ratio = max(leastImportance, min(loss/b.usualLoss, mostImportance))
	}
	k := summary.Keep(n, usualLossHalfLife)
	b.usualLoss = cmp.Or(b.usualLoss, loss) * (k + (1-k)*ratio)
	return ratio
}

// rescue restarts from the chosen candidate any longer one that is so far behind, as
// on exact data or after a leap in scale, that it would never catch up.
func (b *bank) rescue(scores [][]summary.Score) {
	bound := hopelessLoss * MeanLoss(scores[b.chosen])
	for i, r := range b.waking() {
		if i > b.chosen && MeanLoss(scores[i]) > bound {
			r.Set(&b.current().Summary)
		}
	}
}

// inflated reports whether a candidate's variances dwarf those of a batch that it has scored, as after a
// huge burst. That hardly shows in its loss, and leaves it with the subspace of the burst's few samples.
func inflated(scores []summary.Score, mismatch float64) bool {
	t2 := 0.0
	for _, s := range scores {
		t2 += linalg.FiniteOrZero(s.T2)
	}
	return mismatch > hopelessMismatch && t2 > 0 && t2 < float64(len(scores))
}

// choose takes the best candidate over the recent horizon, or over the latest in a hurry.
//
// The latest also leads the way, by a few steps, while it chooses clearly better, as when a fast turn has
// stopped. A drift too slow for either shows over the distant horizon, which may shorten a long memory.
func (b *bank) choose(hurry bool) {
	const standardErrors = 2 // fewer lengthen the memory sooner, and trust a pause in a stream that swings to and fro
	switch {
	case hurry:
		b.chosen = b.picks[latest]
	case b.regret.sum < -standardErrors*math.Sqrt(b.regret.squares):
		b.chosen = b.standIn(min(b.picks[latest], b.picks[recent]+nearSteps))
	default:
		b.chosen = min(b.picks[recent], b.best(distant, shortestFromAfar))
	}
}

// best returns the candidate, of the given half-life or more, with the least
// loss over a horizon. It gives longer ones the benefit of the doubt.
func (b *bank) best(h int, shortest float64) int {
	best, least, loss := len(b.candidates)-1, 0.0, 0.0
	for i, r := range b.waking() {
		e := r.excess[h]
		if loss += e.sum + caution*math.Sqrt(e.squares); loss < least && r.halfLife >= shortest {
			best, least = i, loss
		}
	}
	return best
}
