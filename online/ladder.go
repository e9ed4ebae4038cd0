package online

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

type summarizer = summary.Summarizer[problem.Sample]

// horizons are the half-lives, in samples, over which rungs are compared.
var horizons = [...]float64{100, 1000, 10000}

const (
	// caution is how many standard errors a shorter memory must win by.
	caution = 1
	// spreadWeight is the share of the loss that a wholly wrong variance costs.
	// It lets memory follow a change of amplitude that leaves the subspace alone.
	spreadWeight = 0.05
	// slow is the half-life, or the weight, from which a rung cannot follow a jump by itself.
	slow = 800
)

// rung is a summary that forgets at one rate.
type rung struct {
	summary.Summary
	halfLife float64
	// asleep rungs are out of date, and cost nothing.
	asleep bool
	// excess is, per horizon, the evidence that it loses to the next longer waking rung.
	excess [len(horizons)]evidence
}

// evidence holds discounted sums of a per-sample difference, and of its square.
type evidence struct{ sum, squares float64 }

// ladder keeps a summary for each half-life. Each is scored on new samples
// before it learns them, and the best recent scorer is chosen. Which horizon
// counts as recent is decided the same way, by how each one's choices fared.
type ladder struct {
	rungs  []rung
	chosen int
	picks  [len(horizons)]int
	// usualLoss is the running mean of the chosen rung's loss.
	usualLoss float64
	regret    [len(horizons)]float64
}

func newLadder(p summarizer, halfLives []float64) ladder {
	l := ladder{rungs: make([]rung, len(halfLives))}
	for i, halfLife := range halfLives {
		l.rungs[i] = rung{Summary: p.NewSummary(), halfLife: halfLife}
	}
	l.restart(&l.rungs[0].Summary)
	return l
}

func (l *ladder) clone() ladder {
	c := *l
	c.rungs = slices.Clone(l.rungs)
	for i := range c.rungs {
		c.rungs[i].Summary = l.rungs[i].Clone()
	}
	return c
}

func (l *ladder) current() *rung { return &l.rungs[l.chosen] }

// keep is the factor by which n samples discount what came before.
func keep(n int, halfLife float64) float64 { return math.Exp2(-float64(n) / halfLife) }

// inherit starts r from another summary, at no more than its own steady weight.
func (r *rung) inherit(from *summary.Summary) {
	r.Set(from)
	r.Discount(min(1, r.halfLife/math.Ln2/max(r.Weight, 1)))
	r.asleep, r.excess = false, [len(horizons)]evidence{}
}

// restart makes every rung begin again from s.
func (l *ladder) restart(s *summary.Summary) {
	for i := range l.rungs {
		l.rungs[i].inherit(s)
	}
	l.forgetEvidence()
}

func (l *ladder) forgetEvidence() {
	for i := range l.rungs {
		l.rungs[i].excess = [len(horizons)]evidence{}
	}
	l.chosen, l.regret, l.usualLoss = len(l.rungs)-1, [len(horizons)]float64{}, 0
	for h := range l.picks {
		l.picks[h] = l.chosen
	}
}

// newRegime restarts from s the rungs that would be slow to forget the old
// regime. The short ones keep it a while, in case it comes back. If a slow one
// was in use, the evidence for it is void too.
func (l *ladder) newRegime(s *summary.Summary, incumbent int) {
	settled := l.rungs[incumbent].Weight >= slow
	for _, r := range l.waking() {
		if r.halfLife >= slow {
			r.Set(s)
		}
	}
	if settled {
		l.forgetEvidence()
	}
}

// wake chooses the rungs to keep for a batch of n: every second one, all near
// the chosen one, and none that the batch would all but replace.
func (l *ladder) wake(n int) {
	const near = 2
	last := len(l.rungs) - 1
	longer := &l.rungs[last]
	for i := last - 1; i >= 0; i-- {
		r := &l.rungs[i]
		wanted := i == l.chosen || 3*r.halfLife >= float64(n) && (i%2 == 0 || l.chosen < last && max(i-l.chosen, l.chosen-i) <= near)
		switch {
		case wanted && r.asleep: // as a copy of the longer one, it takes that one's place in the evidence
			r.inherit(&longer.Summary)
		case !wanted && !r.asleep:
			r.asleep = true
			l.handDown(i)
		}
		if wanted {
			longer = r
		}
	}
	for h := range l.picks {
		l.picks[h] = l.standIn(l.picks[h])
	}
}

// handDown passes the evidence of a rung that falls asleep to the next shorter waking one.
func (l *ladder) handDown(from int) {
	for i, r := range l.waking() {
		if i < from {
			for h, e := range l.rungs[from].excess {
				r.excess[h].sum += e.sum
				r.excess[h].squares += e.squares
			}
			return
		}
	}
}

// standIn returns the first waking rung from i up.
func (l *ladder) standIn(i int) int {
	for l.rungs[i].asleep {
		i++
	}
	return i
}

// waking yields the rungs that are awake, longest memory first.
func (l *ladder) waking() iter.Seq2[int, *rung] {
	return func(yield func(int, *rung) bool) {
		for i := len(l.rungs) - 1; i >= 0; i-- {
			if !l.rungs[i].asleep && !yield(i, &l.rungs[i]) {
				return
			}
		}
	}
}

// weigh adds the rungs' scores on some of a batch of n samples to the evidence.
// Losses count relative to their level, so neither units nor one wild batch rule it.
func (l *ladder) weigh(scores [][]summary.Score, penalties []float64, n int) {
	if len(l.rungs) == 1 {
		return
	}
	// Each scored sample stands for several, and counts for less in a lull.
	stands := l.importance(scores[l.chosen], n) * float64(n) / float64(len(scores[l.chosen]))
	longer := len(l.rungs) - 1
	for i := range l.waking() {
		e := compare(scores[i], scores[longer], 1+penalties[i], 1+penalties[longer])
		longer = i
		for h, horizon := range horizons {
			old, k := &l.rungs[i].excess[h], keep(n, horizon)
			old.sum, old.squares = k*old.sum+stands*e.sum, k*k*old.squares+stands*stands*e.squares
		}
	}
	longest := len(horizons) - 1
	for h, pick := range l.picks {
		e := compare(scores[pick], scores[l.chosen], 1+penalties[pick], 1+penalties[l.chosen])
		l.regret[h] = keep(n, horizons[longest])*l.regret[h] + stands*e.sum
		l.picks[h] = l.best(h)
	}
}

// importance is a batch's loss relative to the usual one, within bounds.
func (l *ladder) importance(scores []summary.Score, n int) float64 {
	const least, most, horizon = 0.03, 4, 1000
	loss := meanLoss(scores)
	if usable := loss > 0 && loss <= math.MaxFloat64; !usable {
		return 0
	}
	ratio := 1.0
	if l.usualLoss > 0 {
		ratio = max(least, min(loss/l.usualLoss, most))
	}
	k := keep(n, horizon)
	l.usualLoss = cmp.Or(l.usualLoss, loss) * (k + (1-k)*ratio)
	return ratio
}

// meanLoss is NaN if no score is finite.
func meanLoss(scores []summary.Score) float64 {
	sum, count := 0.0, 0.0
	for _, s := range scores {
		if linalg.Finite(s.Loss) {
			sum, count = sum+s.Loss, count+1
		}
	}
	return sum / count
}

// rescue restarts from the chosen rung any longer one that is so far behind, as
// on exact data or after a leap in scale, that it would never catch up.
func (l *ladder) rescue(scores [][]summary.Score) {
	const hopeless = 1e8
	bound := hopeless * meanLoss(scores[l.chosen])
	for i, r := range l.waking() {
		if i > l.chosen && meanLoss(scores[i]) > bound {
			r.Set(&l.current().Summary)
		}
	}
}

// choose follows the horizon with the least regret, or the shortest one in a hurry.
func (l *ladder) choose(hurry bool) {
	trusted := 0
	for h := 1; h < len(horizons) && !hurry; h++ {
		if l.regret[h] <= l.regret[trusted] {
			trusted = h
		}
	}
	l.chosen = l.picks[trusted]
}

// best returns the rung with the least loss over a horizon, giving longer ones the benefit of the doubt.
func (l *ladder) best(h int) int {
	best, least, loss := len(l.rungs)-1, 0.0, 0.0
	for i, r := range l.waking() {
		e := r.excess[h]
		if loss += e.sum + caution*math.Sqrt(e.squares); loss < least {
			best, least = i, loss
		}
	}
	return best
}

// compare sums the differences of two sets of weighted losses, relative to their mean.
func compare(a, b []summary.Score, weightA, weightB float64) (e evidence) {
	level, count := 0.0, 0.0
	for i := range a {
		// The conversions forbid fused arithmetic, under which equal rungs would not tie.
		if lossA, lossB := float64(weightA*a[i].Loss), float64(weightB*b[i].Loss); linalg.Finite(lossA, lossB) {
			level, count = level+(lossA+lossB)/2, count+1
			e.sum, e.squares = e.sum+lossA-lossB, e.squares+(lossA-lossB)*(lossA-lossB)
		}
	}
	scale := count / level
	if e.sum, e.squares = e.sum*scale, e.squares*scale*scale; !linalg.Finite(e.sum, e.squares) {
		return evidence{}
	}
	return e
}
