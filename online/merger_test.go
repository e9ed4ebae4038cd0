package online_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// A team is several trackers that take turns at one stream.
type team struct {
	t        *testing.T
	trackers []*online.Tracker
	turn     int
}

func newTeam(t *testing.T, size int, newProblem func() problem.Problem, options online.Options) *team {
	m := &team{t: t}
	for range size {
		m.trackers = append(m.trackers, track(t, newProblem(), options, nil))
	}
	return m
}

// feed deals the rows out, and returns the digests after a trip through edit and their encoding.
func (m *team) feed(rows [][]float64, edit func(tracker int, encoded []byte) []byte) map[int]online.Part {
	for _, row := range rows {
		check(m.t, m.trackers[m.turn%len(m.trackers)].Add(problem.Sample{Values: row}))
		m.turn++
	}
	parts := map[int]online.Part{}
	for i, tracker := range m.trackers {
		data, err := tracker.Digest().MarshalBinary()
		if check(m.t, err); edit != nil {
			data = edit(i, data)
		}
		digest := new(online.Digest)
		check(m.t, digest.UnmarshalBinary(data))
		parts[i] = online.Part{Digest: digest, Weight: float64(tracker.Samples())}
	}
	return parts
}

func version1Of(digest []byte) []byte { return digest[16+binary.LittleEndian.Uint64(digest[8:]):] }

func TestDigestsOfBothVersionsMergeAndAnnounceAJump(t *testing.T) {
	newProblem := func() problem.Problem { return pca(20, 2) }
	for _, old := range []int{0, 3, 6} {
		stream, trackers := synth.NewDrift(20, 2, 1), newTeam(t, 6, newProblem, online.Options{})
		var merger online.Merger
		var e *online.Estimate
		for round := range 6 {
			if round == 3 {
				stream.Jump()
			}
			parts := trackers.feed(stream.Take(6000), func(i int, data []byte) []byte {
				if i < old {
					return version1Of(data)
				}
				return data
			})
			var err error
			e, err = merger.Merge(newProblem(), parts, e)
			if check(t, err); stream.Error(e.Components) > 0.01 || e.Regime != uint64(round/3) || e.Limits(0.01) == nil {
				t.Errorf("%d of version 1, round %d: error %.3g, regime %d", old, round, stream.Error(e.Components), e.Regime)
			}
		}
	}
}

func TestAStoredMergerContinuesExactly(t *testing.T) {
	newProblem := func() problem.Problem { return pca(20, 2) }
	stream, trackers := synth.NewDrift(20, 2, 2), newTeam(t, 8, newProblem, online.Options{})
	stream.JumpEvery = 1700
	var running, restored online.Merger
	var previous *online.Estimate
	for round := 1; round <= 8; round++ {
		stored, err := running.MarshalBinary()
		check(t, err)
		check(t, restored.UnmarshalBinary(stored))
		parts := trackers.feed(stream.Take(1000), nil)
		got, err := restored.Merge(newProblem(), parts, previous)
		check(t, err)
		previous, err = running.Merge(newProblem(), parts, previous)
		if check(t, err); !reflect.DeepEqual(got, previous) || got.Regime != uint64(round*1000/1700) {
			t.Fatalf("round %d: regimes %d and %d", round, got.Regime, previous.Regime)
		}
	}
}

func TestAwkwardStreamsMergeWithinTheirRange(t *testing.T) {
	for name, alter := range map[string]func(i int, row []float64){
		"constant": func(_ int, row []float64) { linalg.Fill(row, 3) },
		"exact":    func(_ int, row []float64) { linalg.Fill(row, row[0]) },
		"gaps":     func(i int, row []float64) { row[i%7%len(row)] = math.NaN() },
		"spikes":   func(i int, row []float64) { floats.Scale(1+1e9*float64(i%401/400), row) },
	} {
		for _, shape := range []struct{ dim, rank, buffer, trackers int }{{2, 1, 0, 5}, {5, 4, 8, 40}, {12, 2, 64, 1}} {
			for kind, constructor := range map[string]func(problem.SubspaceOptions) (problem.Problem, error){"pca": problem.NewPCA, "completion": problem.NewCompletion} {
				t.Run(fmt.Sprint(name, shape, kind), func(t *testing.T) {
					newProblem := func() problem.Problem {
						p, err := constructor(problem.SubspaceOptions{Dim: shape.dim, Rank: shape.rank, Standardize: shape.dim == 5})
						check(t, err)
						return p
					}
					stream, trackers := synth.NewDrift(shape.dim, 1, 3), newTeam(t, shape.trackers, newProblem, online.Options{Buffer: shape.buffer})
					stream.Speed = 3e-4
					var merger online.Merger
					var e *online.Estimate
					for _, n := range []int{1, 2, 400, 0, 1000, 1000} {
						rows := stream.Take(n)
						for i, row := range rows {
							alter(i, row)
						}
						var err error
						e, err = merger.Merge(newProblem(), trackers.feed(rows, nil), e)
						if check(t, err); !linalg.Finite(slices.Concat(slices.Concat(e.Components...), e.Variances, e.Scale)...) || !(floats.Norm(e.Mean, math.Inf(1)) < 50) {
							t.Fatalf("after %d samples: %+v", e.Samples, e.Mean)
						}
					}
				})
			}
		}
	}
}

func TestAStreamOfNextToNoWeightChangesNothing(t *testing.T) {
	newProblem := func() problem.Problem { return pca(20, 2) }
	stream := synth.NewDrift(20, 2, 4)
	stream.Speed = 1e-4
	parts := newTeam(t, 12, newProblem, online.Options{}).feed(stream.Take(6000), nil)
	for _, weight := range []float64{0, 5e-324, 1e-200, 1e-3} {
		parts[0] = online.Part{Digest: parts[0].Digest, Weight: weight}
		e, err := new(online.Merger).Merge(newProblem(), parts, nil)
		check(t, err)
		atMost(t, fmt.Sprint("the error with a weight of ", weight), stream.Error(e.Components), 0.015)
	}
}

func TestDamageToADigestOrAMergerIsRefusedOrHarmless(t *testing.T) {
	newProblem := func() problem.Problem { return pca(40, 1) }
	trackers := newTeam(t, 2, newProblem, online.Options{})
	parts := trackers.feed(synth.NewDrift(40, 1, 1).Take(1200), nil)
	digest, err := parts[0].Digest.MarshalBinary()
	check(t, err)
	prefix := len(digest) - len(version1Of(digest))
	var merger online.Merger
	previous, err := merger.Merge(newProblem(), parts, nil)
	check(t, err)
	stored, err := merger.MarshalBinary()
	check(t, err)

	refused := 0
	for word := range 12 {
		for _, value := range []uint64{0, 3, 1 << 30, math.MaxUint64} {
			damage := func(data []byte, at int) []byte {
				data = bytes.Clone(data)
				binary.LittleEndian.PutUint64(data[at:], value)
				return data
			}
			for _, at := range []int{8 * word, prefix - 8*(word+1)} {
				damaged := new(online.Digest)
				if damaged.UnmarshalBinary(damage(digest, at)) != nil {
					refused++
				} else {
					_, _ = online.Merge(newProblem(), []online.Part{{Digest: damaged, Weight: 1}, parts[1]}, nil)
				}
			}
			if merger.UnmarshalBinary(damage(stored, 8*word)) == nil {
				_, _ = merger.Merge(newProblem(), parts, previous)
			}
		}
	}
	if refused == 0 || merger.UnmarshalBinary(stored[:len(stored)-1]) == nil || new(online.Digest).UnmarshalBinary(digest[:prefix]) == nil {
		t.Error("damage went unnoticed")
	}
}
