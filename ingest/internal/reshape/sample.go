package reshape

import (
	"math"
	"slices"
)

// Origin is the record that a reading came from, and its index there.
type Origin struct {
	Line      int64 `json:"line,omitempty"`
	Row       int64 `json:"row,omitempty"`
	Partition int32 `json:"partition,omitempty"`
	Offset    int64 `json:"offset,omitempty"`
	Index     int   `json:"index,omitempty"`
	// Stamp, in milliseconds since 1970, and Key are a Kafka record's.
	Stamp int64  `json:"stamp,omitempty"`
	Key   []byte `json:"key,omitempty"`
}

// Reading is a part of a sample: Values are those of the features from First on,
// with NaN for the ones that it lacks.
type Reading struct {
	Key, Group string
	// Time is in nanoseconds since 1970, or 0 if it is not known.
	Time   int64
	First  int32
	Values []float64
	Origin Origin
}

// Sample is the readings so far of one window or group.
type Sample struct {
	Group string `json:"group,omitempty"`
	// End is the time that others must reach before the sample can close: the
	// end of its window, or just after the latest reading of its group.
	End int64 `json:"end,omitempty"`

	// Each feature that has been read has a slot, a mean and a count, in order of arrival.
	Slots  []int32   `json:"slots"`
	Means  []float64 `json:"means"`
	Counts []uint32  `json:"counts"`

	// Time and Last are those of the last reading.
	Time  int64  `json:"time,omitempty"`
	Last  Origin `json:"last"`
	Parts []Part `json:"parts"`

	// positions finds a slot in a long sample. It is built when first needed.
	positions map[int32]int32
	largest   int32
}

// Part is one partition's share in a sample.
type Part struct {
	Partition int32 `json:"partition"`
	// Offset is that of its first reading.
	Offset int64 `json:"offset"`
	// Left says that the partition has gone on to another group.
	Left bool `json:"left,omitempty"`
}

func (s *Sample) part(partition int32) *Part {
	for i := range s.Parts {
		if s.Parts[i].Partition == partition {
			return &s.Parts[i]
		}
	}
	return nil
}

// add returns how many of the reading's features the sample had already.
func (s *Sample) add(r *Reading) (repeated int) {
	for i, value := range r.Values {
		if math.IsNaN(value) {
			continue
		}
		slot := r.First + int32(i)
		if at := s.find(slot); at >= 0 {
			repeated++
			s.Counts[at] += min(1, math.MaxUint32-s.Counts[at])
			n := float64(s.Counts[at])
			s.Means[at] += value/n - s.Means[at]/n // cannot overflow, and a duplicate changes nothing
			continue
		}
		if s.positions != nil {
			s.positions[slot] = int32(len(s.Slots))
		}
		s.Slots, s.Means, s.Counts = append(s.Slots, slot), append(s.Means, value), append(s.Counts, 1)
		s.largest = max(s.largest, slot)
	}
	key := s.Last.Key[:0]
	s.Time, s.Last = r.Time, r.Origin
	s.Last.Key = append(key, r.Origin.Key...) //nolint:gocritic // key is this field's own storage
	if s.part(r.Origin.Partition) == nil {
		s.Parts = append(s.Parts, Part{Partition: r.Origin.Partition, Offset: r.Origin.Offset})
	}
	return repeated
}

// longSample is the length from which a map beats a search.
const longSample = 128

func (s *Sample) find(slot int32) int {
	switch {
	case slot > s.largest: // readings mostly come in the order of the features
		return -1
	case len(s.Slots) < longSample:
		return slices.Index(s.Slots, slot)
	case s.positions == nil:
		s.positions = make(map[int32]int32, len(s.Slots))
		for at, slot := range s.Slots {
			s.positions[slot] = int32(at)
		}
	}
	if at, found := s.positions[slot]; found {
		return int(at)
	}
	return -1
}

func (s *Sample) clone() *Sample {
	c := *s
	c.Slots, c.Means, c.Counts, c.Parts = slices.Clone(s.Slots), slices.Clone(s.Means), slices.Clone(s.Counts), slices.Clone(s.Parts)
	c.Last.Key, c.positions = slices.Clone(s.Last.Key), nil
	if len(c.Slots) > 0 {
		c.largest = slices.Max(c.Slots)
	}
	return &c
}

func (s *Sample) reset() {
	*s = Sample{Slots: s.Slots[:0], Means: s.Means[:0], Counts: s.Counts[:0], Parts: s.Parts[:0], Last: Origin{Key: s.Last.Key}}
}

// weight is the sample's share of MaxOpenValues.
func (s *Sample) weight() int {
	const bookkeeping = 16 // about the size of a Sample, in values
	return len(s.Slots) + bookkeeping
}
