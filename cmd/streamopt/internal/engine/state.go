package engine

import (
	"encoding/json"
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
}

// Start is where a shard begins. The zero Start begins a new model.
type Start struct {
	State
	// Iterate is the one that was saved with the state, or nil.
	Iterate *iterate.Iterate
	// Newest marks the last checkpoint saved. It is ahead of State if that one was damaged.
	Newest checkpoint.Mark
	// Published is the last sequence in the sink. The shard counts on from it.
	Published uint64
}

// Restore returns the Start that a store's checkpoint describes.
func Restore(spec model.Spec, loaded checkpoint.Loaded) (Start, error) {
	c := loaded.Checkpoint
	start := Start{State: State{Rejected: c.Rejected}, Iterate: c.Iterate, Newest: loaded.Newest}
	err := json.Unmarshal(c.Source, &start.Place)
	if err != nil || len(c.Model) == 0 {
		return start, err
	}
	start.Model, err = model.Restore(spec, c.Model)
	if err == nil {
		start.Model.CountRegimesFrom(c.Iterate)
	}
	return start, err
}

// Progress counts what a state has read. States of equal progress give the same iterate.
type Progress struct {
	Samples, Rejected uint64
	Offsets           map[int32]int64
}

func (s *State) progress() Progress { return Progress{s.samples(), s.Rejected, s.Place.Offsets} }

func (p Progress) equal(q Progress) bool {
	return p.Samples == q.Samples && p.Rejected == q.Rejected && maps.Equal(p.Offsets, q.Offsets)
}
