package online

import (
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// staging follows a problem's stage through a batch. It is no part of the
// state: a copy or a restored tracker stages the same samples to the same bits.
type staging struct {
	// stager is nil if nothing is ever staged.
	stager     summary.Stager[problem.Sample]
	spikeLimit float64
	// begun means that the stager knows the past, and allowed that the past suits it.
	begun, allowed bool
}

// show stages the start of the batch that follows past, and reports whether all of it could be.
func (s *staging) show(batch []problem.Sample, past *summary.Summary) bool {
	if !s.begun {
		s.begun, s.allowed = true, s.stager != nil && past.Weight > 0 && s.stager.BeginStage(past, s.spikeLimit)
	}
	return s.allowed && s.stager.Stage(batch)
}

// admit copies a sample to the buffer's spare slot and stages it, if the stage is ready for it.
func (s *staging) admit(b *buffer, sample problem.Sample, past *summary.Summary) bool {
	if !s.begun {
		s.show(b.newest(b.pending), past)
	}
	return s.allowed && s.stager.AdmitStaged(b.spare(), sample, b.pending)
}

// end is for when the batch is used up, or the past changes.
func (s *staging) end() { s.begun = false }
