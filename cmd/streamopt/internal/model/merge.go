package model

import (
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// Digest condenses the model for Merge, and changes nothing. With a covariance
// window its Samples and Weight count matrices.
func (m *Model) Digest() *online.Digest { return m.tracker.Digest() }

// Merge describes several models of the same Spec and width as one, leaving
// the same fields to the caller as Model.Iterate does. Signs and
// the regime continue previous, which is the merger's last result or nil.
func Merge(merger *online.Merger, spec Spec, width int, parts map[int]online.Part, previous *iterate.Iterate) (*iterate.Iterate, error) {
	s, p, err := spec.streamProblem(width)
	if err != nil {
		return nil, err
	}
	var before *online.Estimate
	if previous != nil {
		before = estimateOf(previous)
		before.Regime = previous.Regime
	}
	e, err := merger.Merge(p, parts, before)
	if err != nil {
		return nil, err
	}
	return s.iterateOf(e, previous)
}
