// Package fleetstore keeps a model for each key, together with the place in the
// source up to which they have all read. A save writes only the keys that changed,
// and takes effect whole or not at all.
package fleetstore

import (
	"context"
	"errors"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
)

// A Store holds one shard's fleet. Its methods are not called concurrently, and Load comes first.
type Store interface {
	// Load returns the fleet's checkpoint, or nil if there is none.
	Load(ctx context.Context) (*checkpoint.Checkpoint, error)
	// Scan calls visit for every key. The record may lack its State, and lasts only for the call.
	Scan(visit func(engine.Record) error) error
	// Get returns the records of keys, in that order. It fails with ErrNoKey if one is missing.
	Get(keys ...string) ([]engine.Record, error)
	// Save returns once the changes would survive a crash. After an error it may be repeated.
	Save(ctx context.Context, changes *engine.Changes) error
}

// ErrNoKey marks a key of which a store has no model.
var ErrNoKey = errors.New("the checkpoint holds no model")
