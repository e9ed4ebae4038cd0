package online

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
	"github.com/streamopt/streamopt/problem"
)

type summarizer = summary.Summarizer[problem.Sample]

// horizons are the half-lives, in samples, over which rungs are compared.
var horizons = [...]float64{100, 1000, 10000}

var (
	// caution is how many standard errors a shorter memory must win by.
	caution = knob("CAUTION", 1)
	// spreadWeight is the share of the loss that a wholly wrong variance costs.
	// It lets memory follow a change of amplitude that leaves the subspace alone.
	spreadWeight = knob("SPREAD", 0.05)
)

// rung is a summary that forgets at one rate.
type rung struct {
	summary.Summary
	halfLife float64
	// excess is, per horizon, the evidence that it loses to the next longer rung.
	excess [len(horizons)]evidence
}

// evidence holds discounted sums of a per-sample difference, and of its square.
type evidence struct{ sum, squares float64 }

// ladder keeps a summary for each half-life. Each is scored on new samples
// before it learns them, and the best recent scorer is chosen. Which horizon
// counts as recent is decided the same way, by how each one's choices fared.
type ladder struct {
	rungs []rung
	// Rungs below awake are too short for the present batches, and cost nothing.
	awake, chosen int
	picks         [len(horizons)]int
	regret        [len(horizons)]float64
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
	r.excess = [len(horizons)]evidence{}
}

// restart makes every rung begin again from s.
func (l *ladder) restart(s *summary.Summary) {
	for i := range l.rungs {
		l.rungs[i].inherit(s)
	}
	l.awake, l.chosen, l.regret = 0, len(l.rungs)-1, [len(horizons)]float64{}
	for h := range l.picks {
		l.picks[h] = l.chosen
	}
}

// wake puts to sleep the rungs that a batch of n would all but replace, and wakes the others.
func (l *ladder) wake(n int) {
	shortest := 0
	for shortest < l.chosen && 3*l.rungs[shortest].halfLife < float64(n) {
		shortest++
	}
	for i := l.awake - 1; i >= shortest; i-- {
		l.rungs[i].inherit(&l.rungs[i+1].Summary)
	}
	l.awake = shortest
	for h := range l.picks {
		l.picks[h] = max(l.picks[h], shortest)
	}
}

// learn adds the summary of a batch to every waking rung.
func (l *ladder) learn(p summarizer, batch *summary.Summary) {
	for i := l.awake; i < len(l.rungs); i++ {
		r := &l.rungs[i]
		r.Discount(keep(int(batch.Weight), r.halfLife))
		p.Merge(&r.Summary, batch)
	}
}

// weigh adds the rungs' scores on some of a batch of n samples to the evidence.
// Losses count relative to their level, so neither units nor one wild batch rule it.
func (l *ladder) weigh(scores [][]summary.Score, penalties []float64, n int) {
	if len(l.rungs) == 1 {
		return
	}
	for i := l.awake; i+1 < len(l.rungs); i++ {
		e := compare(scores[i], scores[i+1], 1+penalties[i], 1+penalties[i+1])
		stands := float64(n) / float64(len(scores[i])) // samples that each scored one stands for
		for h, horizon := range horizons {
			old, k := &l.rungs[i].excess[h], keep(n, horizon)
			old.sum, old.squares = k*old.sum+stands*e.sum, k*k*old.squares+stands*stands*e.squares
		}
	}
	longest := len(horizons) - 1
	for h, pick := range l.picks {
		e := compare(scores[pick], scores[l.chosen], 1+penalties[pick], 1+penalties[l.chosen])
		l.regret[h] = keep(n, horizons[longest])*l.regret[h] + e.sum*float64(n)/float64(len(scores[pick]))
		l.picks[h] = l.best(h)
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
	for i := best - 1; i >= l.awake; i-- {
		e := l.rungs[i].excess[h]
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
		if lossA, lossB := weightA*a[i].Loss, weightB*b[i].Loss; linalg.Finite(lossA, lossB) {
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
