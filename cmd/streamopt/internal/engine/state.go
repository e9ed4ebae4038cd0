package engine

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

// State is a model and the place in its source up to which it has read.
type State struct {
	Learner
	Place    ingest.State
	Rejected uint64
	// latest is the timestamp of the last record read. It is not saved.
	latest time.Time
	// fleetSamples counts the samples of all keys, forgotten ones too. A fleet's Learner is empty.
	fleetSamples uint64
}

// Start is where a shard begins. The zero Start begins a new model.
type Start struct {
	State
	// Iterate is the one that was saved with the state, or nil.
	Iterate *iterate.Iterate
	// Newest marks the last checkpoint saved. It is ahead of State if that one was damaged.
	Newest checkpoint.Mark
	// Published is the last sequence in the sink. The shard, or each new key of a fleet, counts on from it.
	Published uint64
	// Fleet is nil for a shard of one model.
	Fleet *Fleet
}

// Restore returns the Start that a store's checkpoint describes.
func Restore(spec model.Spec, loaded checkpoint.Loaded) (Start, error) {
	c := loaded.Checkpoint
	start := Start{State: State{Rejected: c.Rejected}, Iterate: c.Iterate, Newest: loaded.Newest}
	err := json.Unmarshal(c.Source, &start.Place)
	if err != nil || len(c.Model) == 0 {
		return start, err
	}
	start.storedMonitor = c.Monitor
	start.Model, err = model.Restore(spec, c.Model)
	if err == nil {
		start.Model.CountRegimesFrom(c.Iterate)
	}
	return start, err
}

// Progress counts what a state has read. States of equal progress give the same iterate.
type Progress struct {
	Samples, Rejected uint64
	SetAside          iterate.SetAside
	Offsets           map[int32]int64
	// openReadings is all that changes while a pipe adds to a sample that is still open.
	openReadings uint64
}

func (s *State) progress() Progress {
	return Progress{s.samples(), s.Rejected, iterate.SetAside(s.Place.Counts), s.Place.Offsets, s.Place.OpenReadings()}
}

func (s *State) samples() uint64 { return s.Learner.samples() + s.fleetSamples }

func (p Progress) equal(q Progress) bool {
	return p.Samples == q.Samples && p.Rejected == q.Rejected && p.SetAside == q.SetAside && p.openReadings == q.openReadings &&
		maps.Equal(p.Offsets, q.Offsets)
}

// label says whose an iterate is, and when and where in the source it was made.
func (s *State) label(it *iterate.Iterate, name string, now time.Time) {
	it.Name, it.Time, it.Offsets = name, now.UTC(), s.Place.Offsets
	// The names of a matrix's entries are not those of its rows.
	if features := s.Place.Schema.Features; len(features) == it.Dim {
		it.Features = features
	}
}

// checkpoint returns the state's checkpoint, without a model or an iterate.
func (s *State) checkpoint(name string, sequence uint64, now time.Time) (*checkpoint.Checkpoint, error) {
	place, err := json.Marshal(s.Place)
	if err != nil {
		return nil, fmt.Errorf("cannot encode the place in the source: %w", err)
	}
	return &checkpoint.Checkpoint{
		Mark: checkpoint.Mark{Sequence: sequence, Samples: s.samples()}, Name: name, Time: now.UTC(), Rejected: s.Rejected, Source: place,
	}, nil
}
