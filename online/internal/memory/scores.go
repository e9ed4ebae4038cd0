package memory

import (
	"cmp"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// KeptScores is the number of scores from which control limits are set. More
// make the limits steadier, and slower to follow the stream.
const KeptScores = 4096

// ScoreLog is a ring of the latest scores.
type ScoreLog struct {
	Scores []summary.Score
	next   int
	// most is the size of the ring, if that is not KeptScores.
	most int
}

// scoreLogBeside returns a log that is not much larger than a buffer of so many
// samples, since whoever asks for a small buffer wants a small tracker.
func scoreLogBeside(buffer int) ScoreLog {
	const scoresPerSample, leastScores = 8, 1024 // which leaves ten beyond a limit of 1%
	return ScoreLog{most: min(max(scoresPerSample*buffer, leastScores), KeptScores)}
}

func (l *ScoreLog) capacity() int { return cmp.Or(l.most, KeptScores) }

// restore takes over a loaded log. A larger one than l keeps its size.
func (l *ScoreLog) restore(from ScoreLog) {
	l.Scores, l.next, l.most = from.Scores, from.next, max(l.most, len(from.Scores))
	if len(l.Scores) < l.most {
		l.Scores, l.next = from.InOrder(), 0
	}
}

// Add leaves out the scores that are not finite.
func (l *ScoreLog) Add(scores []summary.Score) {
	for _, s := range scores {
		switch {
		case !linalg.Finite(s.Loss, s.T2):
		case len(l.Scores) < l.capacity():
			if n := len(l.Scores); n == cap(l.Scores) { // append would overshoot the ring
				l.Scores = append(make([]summary.Score, 0, min(4*(n+len(scores)), l.capacity())), l.Scores...)
			}
			l.Scores = append(l.Scores, s)
		default:
			l.Scores[l.next] = s
			l.next = (l.next + 1) % l.capacity()
		}
	}
}

// Mature leaves out the scores of a model that had seen few samples, until they have passed anyway.
func (l *ScoreLog) Mature() []summary.Score {
	n := len(l.Scores)
	return l.Scores[min(n/3, l.capacity()-n):]
}

// InOrder returns a copy of the scores, oldest first.
func (l *ScoreLog) InOrder() []summary.Score {
	return slices.Concat(l.Scores[l.next:], l.Scores[:l.next])
}

// Pass stores or loads l.
func (l *ScoreLog) Pass(c *codec.Codec) {
	codec.List(c, &l.Scores, func(s *summary.Score) { c.Float(&s.Loss, &s.T2) })
	c.Int(&l.next)
	c.Require(l.next <= len(l.Scores) && l.next < KeptScores && len(l.Scores) <= KeptScores)
}

// FiniteScores deletes the others.
func FiniteScores(scores []summary.Score) []summary.Score {
	return slices.DeleteFunc(scores, func(s summary.Score) bool { return !linalg.Finite(s.Loss, s.T2) })
}

// MeanLoss is NaN if no score is finite.
func MeanLoss(scores []summary.Score) float64 {
	sum, count := 0.0, 0.0
	for _, s := range scores {
		if linalg.Finite(s.Loss) {
			sum, count = sum+s.Loss, count+1
		}
	}
	return sum / count
}

// evidence holds sums of a per-sample difference in loss, and of its square.
type evidence struct{ sum, squares float64 }

// add discounts e by keep, and adds other, each of whose samples stands for several.
func (e *evidence) add(other evidence, stands, keep float64) {
	e.sum, e.squares = keep*e.sum+stands*other.sum, keep*keep*e.squares+stands*stands*other.squares
}

// compare sums the differences of two sets of weighted losses, relative to their mean.
func compare(a, b []summary.Score, weightA, weightB float64) (e evidence) {
	level, count := 0.0, 0.0
	for i := range a {
		// The conversions forbid fused arithmetic, under which equal summaries would not tie.
		if lossA, lossB := float64(weightA*a[i].Loss), float64(weightB*b[i].Loss); linalg.Finite(lossA, lossB) {
			level, count = level+(lossA+lossB)/2, count+1
			e.sum, e.squares = e.sum+lossA-lossB, e.squares+(lossA-lossB)*(lossA-lossB)
		}
	}
	scale := count / level
	e.sum, e.squares = e.sum*scale, e.squares*scale*scale
	if !linalg.Finite(e.sum, e.squares) {
		return evidence{}
	}
	return e
}

// Beats reports whether the challenger's losses are lower beyond doubt, once the incumbent's are raised by the share handicap.
func Beats(challenger, incumbent []summary.Score, handicap float64) bool {
	const standardErrors = 3.5 // fewer find a change sooner, and take bursts of noise for changes
	e := compare(challenger, incumbent, 1, 1+handicap)
	return e.sum < -standardErrors*math.Sqrt(e.squares)
}
