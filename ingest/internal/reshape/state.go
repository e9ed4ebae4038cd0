package reshape

import (
	"maps"
	"slices"
)

// State is the open samples, and what decides when they close. It is stored in
// checkpoints.
type State struct {
	// Tracks has one entry for each key, which is "" if there are no keys.
	Tracks map[string]*Track `json:"tracks,omitempty"`
	// Reached is the time of each partition's latest reading, of any key.
	Reached map[int32]int64 `json:"reached,omitempty"`
}

// Track is the part of a State that belongs to one key. Each key has a clock of
// its own, so that its samples do not depend on the others.
type Track struct {
	// Open is in order of time for windows, and of arrival for groups.
	Open []*Sample `json:"open,omitempty"`

	// The rest is for windows. Closed is the end of the latest that has closed,
	// and Late counts the late readings since the last that was on time.
	Closed *int64 `json:"closed,omitempty"`
	Late   int    `json:"late,omitempty"`
	// Now is the time of the latest reading. It is not the greatest, so that one
	// reading from the far future does not make all later ones late.
	Now   int64  `json:"now,omitempty"`
	Marks []Mark `json:"marks,omitempty"`
}

// Mark is the time of a key's latest reading in one partition.
type Mark struct {
	Partition int32 `json:"partition"`
	Time      int64 `json:"time"`
}

func (t *Track) mark(partition int32) *Mark {
	for i := range t.Marks {
		if t.Marks[i].Partition == partition {
			return &t.Marks[i]
		}
	}
	return nil
}

// Clone returns a copy that shares nothing.
func (s *State) Clone() *State {
	c := &State{Tracks: make(map[string]*Track, len(s.Tracks)), Reached: map[int32]int64{}}
	maps.Copy(c.Reached, s.Reached)
	for key, track := range s.Tracks {
		t := *track
		t.Open, t.Marks = make([]*Sample, len(track.Open)), slices.Clone(track.Marks)
		for i, sample := range track.Open {
			t.Open[i] = sample.clone()
		}
		if t.Closed != nil {
			t.Closed = new(*t.Closed)
		}
		c.Tracks[key] = &t
	}
	return c
}

// Readings counts the values that the open samples have had.
func (s *State) Readings() (n uint64) {
	for _, track := range s.Tracks {
		for _, sample := range track.Open {
			for _, count := range sample.Counts {
				n += uint64(count)
			}
		}
	}
	return n
}

// Rewind lowers the offsets to the first reading of every open sample.
func (s *State) Rewind(offsets map[int32]int64) {
	for _, track := range s.Tracks {
		for _, sample := range track.Open {
			for _, part := range sample.Parts {
				if offset, found := offsets[part.Partition]; found {
					offsets[part.Partition] = min(offset, part.Offset)
				}
			}
		}
	}
}

// Valid reports whether a stored state is safe to go on with in the given dimension.
func (s *State) Valid(dim int) bool {
	unsound := func(s *Sample) bool {
		return s == nil || len(s.Means) != len(s.Slots) || len(s.Counts) != len(s.Slots) ||
			slices.ContainsFunc(s.Slots, func(slot int32) bool { return slot < 0 || int(slot) >= dim })
	}
	for _, track := range s.Tracks {
		if track == nil || slices.ContainsFunc(track.Open, unsound) {
			return false
		}
	}
	return true
}
