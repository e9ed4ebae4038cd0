package merge

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// A stream is one part of a pool. Its ages and half-lives count its own samples.
type stream struct {
	Part
	number int
	// share is its part of the pool's weight.
	share float64
	// added is the number of its samples since the last merge.
	added int
	// jumpAge is the age from which its samples precede a jump of the whole pool.
	jumpAge int
	// windows cover its latest samples without a gap, newest first. They are listed when first needed.
	windows []window
	// recalled is what it gives the pool.
	recalled recall
}

const noJump = math.MaxInt32

// A recall is a weighted sum of summaries that amounts to a half-life.
type recall struct {
	terms    []term
	halfLife float64
}

// A term is a summary whose samples are discounted by keep.
type term struct {
	summary *summary.Summary
	keep    float64
	// samples is set where the digest holds them. The summary then has only their weight.
	samples []problem.Sample
}

func recallOf(s *summary.Summary, halfLife float64) recall {
	return recall{[]term{{summary: s, keep: 1}}, halfLife}
}

func (r recall) weight() (sum float64) {
	for _, t := range r.terms {
		sum += t.keep * t.summary.Weight
	}
	return sum
}

func newStream(number int, part Part, totalWeight float64) *stream {
	d := part.Digest
	s := &stream{Part: part, number: number}
	s.recallOwn()
	if d.summary.Weight > 0 {
		s.share = linalg.FiniteOrZero(part.Weight / totalWeight)
	}
	return s
}

// recallOwn makes the stream recall what its tracker does.
func (s *stream) recallOwn() {
	s.jumpAge, s.windows, s.recalled = noJump, nil, recallOf(&s.Digest.summary, s.Digest.halfLife)
}

func (s *stream) canShorten() bool { return s.Digest.shorter != nil && s.share > 0 }

// addedSince is the number of samples beyond the stream's entry in counts.
func (s *stream) addedSince(counts map[int]uint64) int {
	return int(min(s.Digest.samples-min(counts[s.number], s.Digest.samples), math.MaxInt32))
}

// sumOf returns one summary for some terms. Only its weights may be changed.
func sumOf(p memory.Problem, terms []term) summary.Summary {
	sum := p.NewSummary()
	for _, t := range terms {
		discounted := *t.summary
		if discounted.Discount(t.keep); len(terms) == 1 {
			return discounted
		}
		p.Merge(&sum, &discounted)
	}
	return sum
}

// weightAt is the part of the pool's weight that the sample of an age has.
func (s *stream) weightAt(age int) float64 {
	if s.recalled.halfLife == 0 { // the bare iterate has not learned an unfinished epoch
		return 0
	}
	return linalg.FiniteOrZero(s.share * summary.Keep(age, s.recalled.halfLife) / s.recalled.weight())
}

// reach is the age from which samples precede a jump: the pool's, or else the last that the tracker found.
func (s *stream) reach() int {
	if s.jumpAge != noJump {
		return s.jumpAge
	}
	return s.regimeAge()
}

// regimeAge is the number of samples in the tracker's present regime, as far as the digest tells.
func (s *stream) regimeAge() int {
	d := s.Digest
	if d.shorter == nil {
		return noJump
	}
	return int(min(d.samples-min(d.shorter.regimeFrom, d.samples), noJump))
}

// covered is the age of the oldest jump that the windows can serve. They end where
// the tracker dated its last change of regime, which may be after the pool's jump.
func (s *stream) covered() int {
	covered := len(s.Digest.recent)
	if windows := s.Digest.shorter.windows; len(windows) > 0 {
		covered = windows[len(windows)-1].to
	}
	if covered >= s.regimeAge() {
		return covered + trackerLateness
	}
	return covered
}

// listWindows divides the recent samples within reach, and continues with the digest's windows.
func (s *stream) listWindows() {
	d, reach, from := s.Digest, s.reach(), 0
	s.windows = []window{}
	for from < min(len(d.recent), reach) {
		if shipped := d.shorter.windows; len(shipped) > 0 && shipped[0].from == from && shipped[0].to <= reach {
			break
		}
		to := min(windowEnd(from), len(d.recent), reach)
		w := window{from: from, to: to}
		w.Count(to - from)
		s.windows, from = append(s.windows, w), to
	}
	for _, w := range d.shorter.windows {
		if w.from == from && w.to <= reach {
			s.windows, from = append(s.windows, w), w.to
		}
	}
}

// recall returns the memory nearest to a half-life. It is never longer than the
// tracker's own choice, which knows best when this stream alone changes.
func (s *stream) recall(halfLife float64) recall {
	d := s.Digest
	own := recallOf(&d.summary, d.halfLife)
	if !s.canShorten() || s.jumpAge == noJump && halfLife >= d.halfLife {
		return own
	}
	windowed, covered := s.fromWindows(halfLife)
	if s.jumpAge != noJump || covered > 0 && windowHalfLives*halfLife <= float64(covered) {
		return windowed
	}
	// Memories are compared by their weights, since a young one holds less than its half-life says.
	wanted := halfLife / math.Ln2
	distance := func(r recall) float64 { return math.Abs(math.Log(r.weight() / wanted)) }
	nearest := own
	for i, r := range d.shorter.candidates {
		if candidate := recallOf(&d.shorter.candidates[i].Summary, r.halfLife); distance(candidate) < distance(nearest) {
			nearest = candidate
		}
	}
	return nearest
}

// fromWindows weighs the windows by a half-life, and also returns the number of samples that they cover.
func (s *stream) fromWindows(halfLife float64) (r recall, covered int) {
	const leastKeep = 1e-3 // a window that counts for less is not worth its merge
	if s.windows == nil {
		s.listWindows()
	}
	r.halfLife = max(halfLife, 1) // however slow a stream is, its newest samples stand for it
	for i, w := range s.windows {
		t := term{summary: &s.windows[i].Summary, keep: math.Exp2(-float64(w.from+w.to-1) / 2 / r.halfLife)}
		if w.Values == nil {
			t.samples = s.Digest.recent[w.from:w.to]
		}
		if covered = w.to; t.keep > leastKeep {
			r.terms = append(r.terms, t)
		}
	}
	return r, covered
}
