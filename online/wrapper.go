package online

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/problem"
)

// builtIn returns the built-in problem that p is, or that it wraps without
// changing the cost. It returns nil for any other problem.
func builtIn(p problem.Problem) memory.Problem {
	const mostWrappers = 100 // an Unwrap that returns its receiver must not hang
	for range mostWrappers {
		if s, summarizes := p.(memory.Problem); summarizes {
			return s
		}
		wrapper, wraps := p.(problem.Wrapper)
		if !wraps {
			break
		}
		p = wrapper.Unwrap()
	}
	return nil
}

// hiddenIn describes the built-in problem that p is built on but does not unwrap to, or returns nil.
func hiddenIn(p problem.Problem) *summary.Owner {
	if builtIn(p) != nil {
		return nil
	}
	switch m := p.Manifold().(type) {
	case *manifold.Grassmann:
		return summary.OwnerOf(m)
	case *manifold.SPD:
		return summary.OwnerOf(m)
	default:
		return nil
	}
}

// checkWrapper refuses a problem that hides a built-in one, if that would then run
// without one of its settings, or without the memory that the caller expects.
// Whoever asks for the paper's plain cost expects none by default.
func checkWrapper(hidden *summary.Owner, wanted Memory) error {
	if hidden == nil || hidden.Needs == "" && (wanted == MemoryNone || wanted == MemoryAuto && hidden.Plain) {
		return nil
	}
	lost := hidden.Needs
	if lost == "" {
		lost = "memory"
	}
	return fmt.Errorf("the problem wraps the built-in %s, which would run without its %s: if the cost is unchanged, add an Unwrap method "+
		"(see problem.Wrapper); if it is a cost of its own, return a manifold made with package manifold", hidden.Name, lost)
}

// An intake copies samples in for a problem, and refuses those that it cannot use.
type intake struct {
	// At most one of these is set.
	builtIn memory.Problem
	hidden  *summary.Owner
	// wrapped means that builtIn is behind a wrapper, which must see every gradient.
	wrapped bool
}

func intakeOf(p problem.Problem) intake {
	_, bare := p.(memory.Problem)
	return intake{builtIn(p), hiddenIn(p), !bare}
}

// cost returns what the optimiser may use of a batch in place of the problem's own Gradient.
func (in intake) cost(batch memory.Batch) summary.Cost[problem.Sample, problem.Evaluation] {
	if in.wrapped {
		return nil
	}
	return batch.Cost
}

func (in intake) admit(dst *problem.Sample, sample problem.Sample) error {
	if in.builtIn != nil {
		return in.builtIn.Admit(dst, sample)
	}
	if slices.ContainsFunc(sample.Values, func(v float64) bool { return math.IsInf(v, 0) }) {
		return errors.Join(problem.ErrValue, errors.New("a value is infinite"))
	}
	if in.hidden != nil {
		if err := checkForGradient(in.hidden, sample); err != nil {
			return err
		}
	}
	dst.Values, dst.Indices = append(dst.Values[:0], sample.Values...), slices.Clone(sample.Indices)
	return nil
}

// checkForGradient refuses a sample that a built-in problem's Gradient cannot take as it is.
func checkForGradient(p *summary.Owner, sample problem.Sample) error {
	outside := func(index int32) bool { return index < 0 || int(index) >= p.Width }
	switch sparse := sample.Indices != nil; {
	case sparse && p.TakesGaps:
		if len(sample.Indices) != len(sample.Values) || slices.ContainsFunc(sample.Indices, outside) {
			return fmt.Errorf("%w: it needs an index from 0 to %d for each value", problem.ErrShape, p.Width-1)
		}
	case len(sample.Values) != p.Width:
		return fmt.Errorf("%w: %d values, but the wrapped %s takes %d", problem.ErrShape, len(sample.Values), p.Name, p.Width)
	case !p.TakesGaps && slices.ContainsFunc(sample.Values, math.IsNaN):
		return fmt.Errorf("%w: a value is missing, which the wrapped %s takes only through Unwrap", problem.ErrValue, p.Name)
	}
	return nil
}
