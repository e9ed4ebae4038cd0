package online

import (
	"errors"
	"maps"
	"slices"

	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/merge"
	"github.com/streamopt/streamopt/problem"
)

// Digest is the little that merging needs of a tracker: the summary in use, a
// few recent samples, and under MemoryAuto some summaries of shorter memory.
type Digest struct{ digest merge.Digest }

// Digest condenses every sample so far, and like Estimate changes nothing. It
// returns nil for a problem from outside package problem.
func (t *Tracker) Digest() *Digest {
	if t.history == nil {
		return nil
	}
	settled, kept := t.settled(), t.kept()
	return &Digest{*merge.NewDigest(settled.history, t.samples, t.opt.Epoch, kept, settled.buffer.newest(len(kept)))}
}

// Samples returns the number of samples that the tracker had accepted.
func (d *Digest) Samples() uint64 { return d.digest.Samples() }

// Weight returns the number of samples that the tracker remembered, each discounted by its age.
func (d *Digest) Weight() float64 { return d.digest.Weight() }

// MarshalBinary encodes the digest. Every later release reads it.
func (d *Digest) MarshalBinary() ([]byte, error) { return d.digest.MarshalBinary() }

// UnmarshalBinary decodes a digest.
func (d *Digest) UnmarshalBinary(data []byte) error { return d.digest.UnmarshalBinary(data) }

// Part is one stream's share in a merge.
type Part struct {
	Digest *Digest
	// Weight is how much the stream counts, in samples. Digest.Weight pools the
	// samples that the trackers remember.
	Weight float64
}

// Merge returns the model of several streams together, as PCA of their pooled
// samples would give it: streams with different means or subspaces all show.
// Under MemoryAuto it remembers less than the trackers do where the streams
// drift or jump together; HalfLife then counts the heaviest part's samples.
// Its components continue those of previous, which may be nil. Counters are
// summed, and the rest of Epoch is that of the heaviest part.
//
// To merge the same streams again and again, use a Merger.
func Merge(p problem.Problem, parts []Part, previous *Estimate) (*Estimate, error) {
	return mergeBy(merge.Once, p, maps.Collect(slices.All(parts)), previous)
}

// Merger merges the same streams again and again. Beyond what Merge does, it
// gathers scores over the merges, which steadies the limits, and counts a jump
// of all the streams as one change of regime. The zero value is ready, and one
// value serves one goroutine.
type Merger struct{ merger merge.Merger }

// Merge is the function Merge for parts that keep their numbers from call to
// call. previous is the last call's result, or nil; Regime counts on from it.
func (m *Merger) Merge(p problem.Problem, parts map[int]Part, previous *Estimate) (*Estimate, error) {
	return mergeBy(m.merger.Merge, p, parts, previous)
}

// MarshalBinary encodes what the merger remembers. Every later release reads it.
func (m *Merger) MarshalBinary() ([]byte, error) { return m.merger.MarshalBinary() }

// UnmarshalBinary makes a merger continue where another left off.
func (m *Merger) UnmarshalBinary(data []byte) error { return m.merger.UnmarshalBinary(data) }

type mergeFunc func(memory.Problem, map[int]merge.Part, *memory.Model) (*memory.Model, error)

func mergeBy(how mergeFunc, p problem.Problem, parts map[int]Part, previous *Estimate) (*Estimate, error) {
	inner := make(map[int]merge.Part, len(parts))
	for number, part := range parts {
		if part.Digest == nil {
			return nil, errors.New("a part has no digest")
		}
		inner[number] = merge.Part{Digest: &part.Digest.digest, Weight: part.Weight}
	}
	var before *memory.Model
	if previous != nil {
		before = &memory.Model{Estimate: previous.flat(), Regime: previous.Regime}
	}
	merged, err := how(builtIn(p), inner, before)
	if err != nil {
		return nil, err
	}
	return newEstimate(merged), nil
}
