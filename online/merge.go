package online

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/merge"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/online/internal/robust"
	"github.com/streamopt/streamopt/problem"
)

// Digest is the little that merging needs of a tracker: the summary in use, a
// few recent samples, and under MemoryAuto some summaries of shorter memory.
type Digest struct {
	digest merge.Digest
	stages digestStages
}

// digestStages tells of a tracker that is robust, or chooses its rank. For any other it is zero.
type digestStages struct {
	robust     bool
	discounted robust.Counts
	rule       RankRule
}

// add sums the counts. Of two rules, the first holds.
func (s *digestStages) add(other digestStages) {
	s.robust, s.rule = s.robust || other.robust, cmp.Or(s.rule, other.rule)
	s.discounted.Dropped += other.discounted.Dropped
	s.discounted.Shrunk += other.discounted.Shrunk
	s.discounted.Cells += other.discounted.Cells
}

func (s *digestStages) pass(c *codec.Codec) {
	c.Bool(&s.robust)
	s.discounted.Pass(c)
	c.Float((*float64)(&s.rule))
	c.Require(s.rule.valid())
}

// Digest condenses every sample so far, and like Estimate changes nothing. It
// returns nil for a problem from outside package problem.
func (t *Tracker) Digest() *Digest {
	if t.history == nil {
		return nil
	}
	released := t.released()
	settled, kept := released.settled(), released.kept()
	return &Digest{
		*merge.NewDigest(settled.history, released.samples, t.opt.Epoch, kept, settled.buffer.newest(len(kept), nil)),
		digestStages{t.options.Robust, released.discounted, t.options.RankRule},
	}
}

// Samples returns the number of samples that the tracker had accepted.
func (d *Digest) Samples() uint64 { return d.digest.Samples() + d.stages.discounted.Dropped }

// Weight returns the number of samples that the tracker remembered, each discounted by its age.
func (d *Digest) Weight() float64 { return d.digest.Weight() }

// MarshalBinary encodes the digest. Every later release reads it.
func (d *Digest) MarshalBinary() ([]byte, error) {
	encoded, err := d.digest.MarshalBinary()
	if d.stages != (digestStages{}) {
		encoded = extend(encoded, d.stages.pass)
	}
	return encoded, err
}

// UnmarshalBinary decodes a digest.
func (d *Digest) UnmarshalBinary(data []byte) error {
	d.stages = digestStages{}
	encoded, err := readExtension(data, d.stages.pass)
	if err != nil {
		return err
	}
	return d.digest.UnmarshalBinary(encoded)
}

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
// If the trackers have a RankRule, p's rank is the largest allowed, and the
// rule is applied to the pooled spectrum.
//
// To merge the same streams again and again, use a Merger.
func Merge(p problem.Problem, parts []Part, previous *Estimate) (*Estimate, error) {
	return new(Merger).mergeBy(merge.Once, p, maps.Collect(slices.All(parts)), previous)
}

// Merger merges the same streams again and again. Beyond what Merge does, it
// gathers scores over the merges, which steadies the limits, and counts a jump
// of all the streams as one change of regime. The zero value is ready, and one
// value serves one goroutine.
type Merger struct {
	merger merge.Merger
	dwell  rank.Dwell
}

// Merge is the function Merge for parts that keep their numbers from call to
// call. previous is the last call's result, or nil; Regime counts on from it.
func (m *Merger) Merge(p problem.Problem, parts map[int]Part, previous *Estimate) (*Estimate, error) {
	return m.mergeBy(m.merger.Merge, p, parts, previous)
}

// MarshalBinary encodes what the merger remembers. Every later release reads it.
func (m *Merger) MarshalBinary() ([]byte, error) {
	encoded, err := m.merger.MarshalBinary()
	if m.dwell != (rank.Dwell{}) {
		encoded = extend(encoded, m.dwell.Pass)
	}
	return encoded, err
}

// UnmarshalBinary makes a merger continue where another left off.
func (m *Merger) UnmarshalBinary(data []byte) error {
	m.dwell = rank.Dwell{}
	encoded, err := readExtension(data, m.dwell.Pass)
	if err != nil {
		return err
	}
	return m.merger.UnmarshalBinary(encoded)
}

type mergeFunc func(memory.Problem, map[int]merge.Part, *memory.Model) (*memory.Model, error)

func (m *Merger) mergeBy(how mergeFunc, p problem.Problem, parts map[int]Part, previous *Estimate) (*Estimate, error) {
	inner := make(map[int]merge.Part, len(parts))
	var all digestStages
	for _, number := range slices.Sorted(maps.Keys(parts)) {
		part := parts[number]
		if part.Digest == nil {
			return nil, errors.New("a part has no digest")
		}
		all.add(part.Digest.stages)
		inner[number] = merge.Part{Digest: &part.Digest.digest, Weight: part.Weight}
	}
	var before *memory.Model
	if previous != nil {
		before = &memory.Model{Estimate: previous.flat(), Regime: previous.Regime}
	}
	survey, err := newSurvey(p, all.rule)
	if err != nil {
		return nil, err
	}
	pooling := builtIn(p)
	if survey != nil {
		pooling, err = m.rerank(survey, inner, before)
		if err != nil {
			return nil, err
		}
	}
	merged, err := how(pooling, inner, before)
	if err != nil {
		return nil, err
	}
	e := newEstimate(merged)
	e.Samples += all.discounted.Dropped
	e.describeRank(survey)
	if all.robust {
		e.Discounted = discountedOf(all.discounted)
	}
	return e, nil
}
