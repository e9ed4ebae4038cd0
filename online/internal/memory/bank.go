package memory

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// horizons are the half-lives, in samples, over which candidates are compared.
var horizons = [...]float64{100, 1000, 10000}

const (
	// caution is how many standard errors a shorter memory must win by. More keep a
	// still stream's memory long, and notice a drift later.
	caution = 1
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
)

// sentinels are the half-lives that stay awake far from the chosen one, to notice that the stream's motion has changed.
var sentinels = [...]float64{25, 100, 400, 1600, 12800}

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
// before it learns them, and the best recent scorer is chosen. Which horizon
// counts as recent is decided the same way, by how each one's choices fared.
type bank struct {
	candidates []candidate
	chosen     int
	picks      [len(horizons)]int
	// usualLoss is the running mean of the chosen candidate's loss.
	usualLoss float64
	regret    [len(horizons)]float64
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
	b.chosen, b.regret, b.usualLoss = len(b.candidates)-1, [len(horizons)]float64{}, 0
	for h := range b.picks {
		b.picks[h] = b.chosen
	}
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
// that has yet to forget anything that the longest remembers. In a long batch
// of a still stream, or if it must be thrifty, it keeps none with a half-life under the batch.
func (b *bank) wake(n int, thrifty bool) {
	last := len(b.candidates) - 1
	longer := &b.candidates[last]
	shortest, age := float64(n)/mostHalfLivesPerBatch, max(longer.Weight, slowHalfLife)
	if thrifty || b.chosen == last && n >= slowHalfLife {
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
	for h := range b.picks {
		b.picks[h] = b.standIn(b.picks[h])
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
			old, k := &b.candidates[i].excess[h], summary.Keep(n, horizon)
			old.sum, old.squares = k*old.sum+stands*e.sum, k*k*old.squares+stands*stands*e.squares
		}
	}
	longest := len(horizons) - 1
	for h, pick := range b.picks {
		e := compare(scores[pick], scores[b.chosen], 1+penalties[pick], 1+penalties[b.chosen])
		b.regret[h] = summary.Keep(n, horizons[longest])*b.regret[h] + stands*e.sum
		b.picks[h] = b.best(h)
	}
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

// choose follows the horizon with the least regret, or the shortest one in a hurry.
func (b *bank) choose(hurry bool) {
	trusted := 0
	for h := 1; h < len(horizons) && !hurry; h++ {
		if b.regret[h] <= b.regret[trusted] {
			trusted = h
		}
	}
	b.chosen = b.picks[trusted]
}

// best returns the candidate with the least loss over a horizon, giving longer ones the benefit of the doubt.
func (b *bank) best(h int) int {
	best, least, loss := len(b.candidates)-1, 0.0, 0.0
	for i, r := range b.waking() {
		e := r.excess[h]
		if loss += e.sum + caution*math.Sqrt(e.squares); loss < least {
			best, least = i, loss
		}
	}
	return best
}
