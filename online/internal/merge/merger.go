package merge

import (
	"maps"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/online/internal/memory"
)

// Merger is what online.Merger remembers from merge to merge.
type Merger struct {
	log memory.ScoreLog
	// These hold each stream's count of samples at the last merge, at a recent
	// jump of all the streams, and at the merge that last changed the regime.
	merged, jumps, announced map[int]uint64
	// counted is the sum of the trackers' own counts of regimes at the last merge.
	counted uint64
	// span is the number of samples that the last merge remembered.
	span float64
}

// Merge is Once for parts that keep their numbers from call to
// call. previous is the last call's result, or nil; Regime counts on from it.
func (m *Merger) Merge(p memory.Problem, parts map[int]Part, previous *memory.Model) (*memory.Model, error) {
	pl, err := newPool(p, parts, m.merged)
	if err != nil {
		return nil, err
	}
	last := m.lastMerge(pl, previous)
	pl.chooseMemory(last)
	e, arrivals := pl.estimate(previous), pl.ordinary()
	scores := pl.scoreHeldOut(arrivals)

	counted := e.Regime
	if previous == nil {
		e.Regime = 0
		for _, s := range pl.streams {
			e.Regime = max(e.Regime, s.Digest.regime)
		}
	} else {
		e.Regime = previous.Regime
	}
	changed := false
	switch {
	case last == nil:
	case pl.chooses():
		changed = pl.jumped || pl.movedAbruptly(last, arrivals, scores) || m.mostChangedRegime(pl)
	default: // digests of version 1 tell only how many changes their trackers found
		changed = counted > m.counted
	}
	m.remember(pl)
	m.counted = counted
	if changed {
		e.Regime++
		m.announced, m.log = m.merged, memory.ScoreLog{}
	}
	slices.Reverse(scores)
	m.log.Add(scores)
	e.Scores = slices.Clone(m.log.Mature())
	return e, nil
}

func (m *Merger) remember(pl *pool) {
	m.merged, m.jumps, m.span = map[int]uint64{}, map[int]uint64{}, pl.span()
	for _, s := range pl.streams {
		m.merged[s.number] = s.Digest.samples
		if s.jumpAge != noJump {
			m.jumps[s.number] = s.Digest.samples - uint64(s.jumpAge)
		}
	}
}

// lastMerge returns nil if there was none that left a model.
func (m *Merger) lastMerge(pl *pool, previous *memory.Model) *lastMerge {
	if previous == nil || m.span == 0 {
		return nil
	}
	last := &lastMerge{model: pl.problem.NewSummary(), jumps: m.jumps}
	if pl.problem.Adopt(&last.model, &previous.Estimate) != nil {
		return nil
	}
	last.model.Weight, last.model.SquaredWeight = m.span, m.span
	last.scores = m.log.InOrder()
	slices.Reverse(last.scores)
	added := 0
	for _, s := range pl.streams {
		added += s.added
	}
	last.drift = pl.driftBound(m.span, added)
	return last
}

// mostChangedRegime reports whether streams with most of the weight have lately
// found a change of regime by themselves, other than the last one announced.
func (m *Merger) mostChangedRegime(pl *pool) bool {
	share := 0.0
	for _, s := range pl.streams {
		if !s.canShorten() || s.Digest.regime == 0 {
			continue
		}
		announced, found := m.announced[s.number]
		if from := s.Digest.shorter.regimeFrom; from+memory.TrialSamples > m.merged[s.number] && (!found || from > announced+trackerLateness) {
			share += s.share
		}
	}
	return share > quorum
}

// MarshalBinary encodes what the merger remembers. Every later release reads it.
func (m *Merger) MarshalBinary() ([]byte, error) {
	c := codec.NewWriter(nil)
	err := m.pass(c)
	return c.Encoded(), err
}

// UnmarshalBinary makes a merger continue where another left off.
func (m *Merger) UnmarshalBinary(data []byte) error {
	var stored Merger
	c := codec.NewReader(data)
	if err := stored.pass(c); err != nil {
		return err
	}
	if err := c.Finish(); err != nil {
		return err
	}
	*m = stored
	return nil
}

func (m *Merger) pass(c *codec.Codec) error {
	if err := c.Version(1); err != nil {
		return err
	}
	passCounts(c, &m.merged)
	passCounts(c, &m.jumps)
	passCounts(c, &m.announced)
	m.log.Pass(c)
	c.Uint(&m.counted)
	c.Float(&m.span)
	c.Require(m.span >= 0 && m.span <= math.MaxFloat64)
	return nil
}

// passCounts passes a map in the order of its keys.
func passCounts(c *codec.Codec, counts *map[int]uint64) {
	numbers, passed := slices.Sorted(maps.Keys(*counts)), map[int]uint64{}
	codec.List(c, &numbers, func(number *int) {
		key, count := uint64(*number), (*counts)[*number]
		c.Uint(&key, &count)
		passed[int(key)] = count
	})
	if c.Reading() {
		*counts = passed
	}
}
