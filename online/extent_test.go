package online

import (
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/problem"
)

func TestAModelOutsideTheRangeOfItsDataIsInvalid(t *testing.T) {
	const dim = 4
	for _, c := range []struct {
		says     string
		from, to int // of the summary's values: the means, the variances, the shares seen, the factor
		times    float64
		options  problem.SubspaceOptions
	}{
		{says: "", times: 1},
		{says: "the mean of feature 2", from: 1, to: 2, times: 4},
		{says: "the components have a variance", from: 3 * dim, to: 4 * dim, times: 30},
		{says: "the scale of feature 1", from: dim, to: dim + 1, times: 1e3, options: problem.SubspaceOptions{Standardize: true}},
		{says: "the components have a variance", from: 3 * dim, to: 4 * dim, times: 30, options: problem.SubspaceOptions{Uncentered: true}},
	} {
		c.options.Dim, c.options.Rank = dim, 1
		newTracker := func() *Tracker {
			p, _ := problem.NewPCA(c.options)
			tracker, _ := NewTracker(p, Options{Memory: MemoryAll})
			return tracker
		}
		tracker, stream := newTracker(), synth.NewDrift(dim, 1, 1)
		add := func(n int) {
			for _, row := range stream.Take(n) {
				row[1] += 50
				if err := tracker.Add(problem.Sample{Values: row}); err != nil {
					t.Fatal(err)
				}
			}
		}
		add(2000)
		for i := c.from; i < c.to; i++ {
			tracker.history.Current().Values[i] *= c.times
		}
		add(100)
		// The range is part of the state, so a restart does not make the model sound.
		stored, _ := tracker.MarshalBinary()
		tracker = newTracker()
		if err := tracker.UnmarshalBinary(stored); err != nil {
			t.Fatal(err)
		}
		if err := tracker.Estimate().Validate(); (err == nil) != (c.says == "") || err != nil && !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want %q", err, c.says)
		}
	}
}
