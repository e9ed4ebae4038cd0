package summary

import (
	"errors"
	"fmt"

	"github.com/streamopt/streamopt/internal/codec"
)

// Problem is all that a built-in problem offers beyond its public methods.
// S is package problem's Sample and E its Evaluation. All that it remembers is
// in summaries; the rest is scratch space, so one value serves one goroutine.
type Problem[S, E any] interface {
	Admitter[S]
	Preparer[S, E]
	Merger
	Pooler
	Locator
	Scorer[S]
	Describer
	// Clone returns the same problem with scratch space of its own.
	Clone() Problem[S, E]
}

// Admitter is for whoever holds samples.
type Admitter[S any] interface {
	// Admit checks a sample and copies it to dst, reusing dst's memory.
	Admit(dst *S, sample S) error
	// Admitted reports whether Admit could have made a stored sample.
	Admitted(sample S) bool
}

// Merger is for whoever keeps summaries.
type Merger interface {
	// NewSummary returns a summary of no samples.
	NewSummary() Summary
	// Holds reports whether a stored summary has a size that Merge takes.
	Holds(s *Summary) bool
	// Merge adds src to dst.
	Merge(dst, src *Summary)
}

// Pooler is for whoever joins several streams.
type Pooler interface {
	// Pool merges their summaries at once, and loses less than merging them in turn.
	Pool(parts []Summary) Summary
}

// Locator moves between summaries and the optimiser's points.
type Locator interface {
	// Point sets dst to s's estimate as a point of the manifold.
	Point(dst []float64, s *Summary)
	// Confine makes s's estimate the point x. It may choose another basis for x.
	Confine(s *Summary, x []float64)
}

// Scorer is for whoever chooses among summaries.
type Scorer[S any] interface {
	// Score rates s on samples it has not seen, in the units of judge.
	Score(dst []Score, s, judge *Summary, samples []S)
	// Mismatch, from 0 to 1, says how far the spread of s is from that of other.
	Mismatch(s, other *Summary) float64
}

// Describer moves between summaries and the user's terms.
type Describer interface {
	Shape() Shape
	// Estimate describes s, continuing the signs and order of dst's components.
	Estimate(dst *Estimate, s *Summary)
	// Adopt is the inverse of Estimate. It leaves dst's weights alone.
	Adopt(dst *Summary, from *Estimate) error
}

// Shape names a problem and its settings.
type Shape struct {
	Problem             string
	Dim, Rank           int
	Center, Standardize bool
	// Shrinkage alone may change under a model, and is not stored.
	Shrinkage float64
}

// Pass stores or loads s.
func (s *Shape) Pass(c *codec.Codec) {
	c.String(&s.Problem)
	c.Int(&s.Dim, &s.Rank)
	c.Bool(&s.Center, &s.Standardize)
}

// Check names the ways in which the shape s of a stored model is not the one wanted.
func (s Shape) Check(wanted Shape) error {
	if s.Problem != wanted.Problem {
		return fmt.Errorf("the stored model has problem %q, not %q", s.Problem, wanted.Problem)
	}
	return errors.Join(differs("dimension", s.Dim, wanted.Dim), differs("rank", s.Rank, wanted.Rank),
		differs("center", s.Center, wanted.Center), differs("standardize", s.Standardize, wanted.Standardize))
}

func differs[T int | bool](what string, stored, wanted T) error {
	if stored == wanted {
		return nil
	}
	return fmt.Errorf("the stored model has %s %v, not %v", what, stored, wanted)
}
