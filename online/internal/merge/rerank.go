package merge

import (
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
)

// Rank returns that of the tracker.
func (d *Digest) Rank() int { return d.shape.Rank }

// Reranked returns the digest as a tracker of p would have made it. own is the
// problem of the digest's rank, and p differs from it in nothing else.
func (part Part) Reranked(own, p memory.Problem) (Part, error) {
	if err := part.check(own); err != nil {
		return part, err
	}
	widen := func(s *summary.Summary) {
		if !p.Holds(s) {
			wider := p.NewSummary()
			p.Merge(&wider, s)
			*s = wider
		}
	}
	d := *part.Digest
	d.shape = p.Shape()
	if widen(&d.summary); d.shorter != nil {
		shorter := *d.shorter
		shorter.windows, shorter.candidates = slices.Clone(shorter.windows), slices.Clone(shorter.candidates)
		for i := range shorter.windows {
			widen(&shorter.windows[i].Summary)
		}
		for i := range shorter.candidates {
			widen(&shorter.candidates[i].Summary)
		}
		d.shorter = &shorter
	}
	return Part{Digest: &d, Weight: part.Weight}, nil
}

// Summary returns a copy of the summary in use, at the part's weight.
func (part Part) Summary() summary.Summary {
	s := part.Digest.summary.Clone()
	if s.Weight > 0 {
		s.Discount(part.Weight / s.Weight)
	}
	return s
}

// ForgetScores is for a change of rank, after which the scores so far say nothing about the limits.
func (m *Merger) ForgetScores() { m.log = memory.ScoreLog{} }
