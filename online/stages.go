package online

import (
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/online/internal/robust"
	"github.com/streamopt/streamopt/problem"
)

// stages is what a robust tracker, or one that chooses its rank, has besides. Either may be turned on or off in a model's life.
type stages struct {
	// gate and survey are nil unless they are in use.
	gate       *gate
	survey     *rank.Survey
	discounted robust.Counts
}

// newStages also returns the problem that the tracker begins with.
func newStages(p problem.Problem, options Options) (_ problem.Problem, s stages, err error) {
	if options.Robust {
		var screened bool
		p, screened, err = robustProblem(p)
		if screened {
			s.gate = newGate(builtIn(p).Shape())
		}
	}
	if err == nil {
		s.survey, err = newSurvey(p, options.RankRule)
	}
	if s.survey != nil { // the first epoch chooses a better rank
		p = resized(s.survey, 1)
	}
	return p, s, err
}

// freshStages returns those of a tracker that has seen nothing.
func (s *stages) freshStages() (fresh stages) {
	if s.gate != nil {
		fresh.gate = &gate{screen: s.gate.screen.Sibling()}
	}
	if s.survey != nil {
		fresh.survey = s.survey.Sibling()
	}
	return fresh
}

// forkStages returns a copy that shares the gate, which is for reading only, and the survey's scratch space.
func (s *stages) forkStages() stages {
	c := *s
	if s.survey != nil {
		c.survey = s.survey.Fork()
	}
	return c
}

// detachStages gives a fork a gate and scratch space of its own.
func (s *stages) detachStages() {
	s.gate = s.gate.clone()
	if s.survey != nil {
		s.survey.Detach()
	}
}

func (s *stages) pass(c *codec.Codec, shape summary.Shape) {
	gated, surveyed := s.gate != nil, s.survey != nil
	c.Bool(&gated, &surveyed)
	s.discounted.Pass(c)
	if gated && c.Reading() {
		if !c.Require(shape.Dim <= len(c.Encoded())/8) {
			return
		}
		s.gate = newGate(shape)
	}
	if gated {
		s.gate.pass(c)
	}
	if surveyed && c.Reading() {
		s.survey = new(rank.Survey)
	}
	if surveyed {
		s.survey.Pass(c)
	}
}

// restoreStages follows the rest of a stored state.
func (t *Tracker) restoreStages(from stages) error {
	h := t.history
	t.discounted = from.discounted
	switch {
	case t.survey == nil:
	case from.survey != nil && !t.survey.Restore(from.survey):
		return codec.ErrDamaged
	case from.survey == nil && h.Current().Weight > 0:
		t.survey.StartFrom(h.Current(), h.Regimes())
	}
	switch {
	case from.gate == nil:
	case slices.ContainsFunc(from.gate.held, func(sample problem.Sample) bool { return !h.Problem.Admitted(sample) }):
		return codec.ErrDamaged
	case t.gate != nil:
		t.gate = from.gate
	default:
		t.passOn(from.gate.held)
	}
	return nil
}
