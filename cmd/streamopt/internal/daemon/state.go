package daemon

import (
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// A state is a model and the place in its source up to which it has read. The
// worker changes its own; a snapshot holds a copy.
type state struct {
	// model is nil until the first sample has given the dimension.
	model    *model.Model
	place    ingest.State
	rejected uint64
	// latest is the timestamp of the last record read. It is not saved.
	latest time.Time
}

// restoreState returns the state in a checkpoint, or the empty one for nil.
func restoreState(spec model.Spec, c *checkpoint.Checkpoint) (s state, err error) {
	if c == nil {
		return s, nil
	}
	s.rejected = c.Rejected
	if err := json.Unmarshal(c.Source, &s.place); err != nil {
		return s, err
	}
	if len(c.Model) == 0 {
		return s, nil
	}
	s.model, err = model.Restore(spec, c.Model)
	if err == nil {
		s.model.CountRegimesFrom(c.Iterate)
	}
	return s, err
}

func (s *state) samples() uint64 {
	if s.model == nil {
		return 0
	}
	return s.model.Samples()
}

// A progress tells whether two states would give different iterates.
type progress struct {
	samples, rejected uint64
	offsets           map[int32]int64
}

func (s *state) progress() progress { return progress{s.samples(), s.rejected, s.place.Offsets} }

func (p progress) equal(q progress) bool {
	return p.samples == q.samples && p.rejected == q.rejected && maps.Equal(p.offsets, q.offsets)
}

// iterate returns the message for this state, or nil before the first
// sample. Its signs and its movement refer to previous. It fails if the model
// has left the range of its data.
func (s *state) iterate(name string, sequence uint64, previous *iterate.Iterate) (*iterate.Iterate, error) {
	if s.samples() == 0 {
		return nil, nil
	}
	it, err := s.model.CheckedIterate(previous)
	if err != nil {
		return nil, err
	}
	it.Name, it.Sequence, it.Time = name, sequence, time.Now().UTC()
	it.Rejected, it.Offsets = s.rejected, s.place.Offsets
	// The names of a matrix's entries are not those of its rows.
	if features := s.place.Schema.Features; len(features) == it.Dim {
		it.Features = features
	}
	return it, nil
}

func (s *state) checkpoint(name string, sequence uint64, it *iterate.Iterate) (c *checkpoint.Checkpoint, err error) {
	c = &checkpoint.Checkpoint{
		Mark: checkpoint.Mark{Sequence: sequence, Samples: s.samples()},
		Name: name, Time: time.Now().UTC(), Rejected: s.rejected, Iterate: it,
	}
	if c.Source, err = json.Marshal(s.place); err != nil {
		return nil, fmt.Errorf("cannot encode the place in the source: %w", err)
	}
	if s.model != nil {
		if c.Model, err = s.model.MarshalBinary(); err != nil {
			return nil, fmt.Errorf("cannot encode the model: %w", err)
		}
	}
	return c, nil
}
