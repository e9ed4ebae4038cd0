package ingest

import (
	"encoding/json"
	"maps"

	"github.com/streamopt/streamopt/ingest/internal/reshape"
)

// OpenSamples holds the samples that have some of their readings, and wait for
// the rest. It never changes.
type OpenSamples struct{ state reshape.State }

// MarshalJSON stores the samples.
func (o OpenSamples) MarshalJSON() ([]byte, error) { return json.Marshal(o.state) }

// UnmarshalJSON restores what MarshalJSON stored.
func (o *OpenSamples) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &o.state) }

// OpenReadings counts the values in the open samples.
func (s State) OpenReadings() (n uint64) {
	if s.Open != nil {
		n = s.Open.state.Readings()
	}
	return n
}

// ReplayOffsets returns the offsets from which a reader that keeps nothing else
// of the state must go on, so as to lose no part of an open sample.
func (s State) ReplayOffsets() map[int32]int64 {
	offsets := maps.Clone(s.Offsets)
	if s.Open != nil {
		s.Open.state.Rewind(offsets)
	}
	return offsets
}
