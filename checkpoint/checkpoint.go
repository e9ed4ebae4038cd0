// Package checkpoint stores everything that a daemon needs in order to
// resume: its model, its place in the source and the iterate to publish.
//
// A checkpoint is one run of bytes. Integers are little-endian:
//
//	+-------+---------+---------+---------+---------+--------+---------+-------+---------+
//	| magic | version | header  | iterate | model   | header | iterate | model | CRC-32C |
//	|       |         | length  | length  | length  | JSON   | JSON    |       |         |
//	+-------+---------+---------+---------+---------+--------+---------+-------+---------+
//	    8        4         8         8         8                                    4
//
// The magic is "STRMCKPT", and the CRC covers all that precedes it. Every
// later version keeps the magic, the version and the CRC where they are, so
// that a reader can tell a newer checkpoint from a damaged one.
package checkpoint

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

var (
	// ErrDamaged marks bytes that are not a whole checkpoint.
	ErrDamaged = errors.New("damaged checkpoint")
	// ErrNewer marks a checkpoint that only a later release can read.
	ErrNewer = errors.New("checkpoint written by a newer streamopt")
)

// Mark says how far a daemon had come.
type Mark struct {
	// Sequence numbers the checkpoint, and the iterate in it.
	Sequence uint64 `json:"sequence"`
	// Samples counts the samples accepted.
	Samples uint64 `json:"samples"`
}

// Checkpoint is a daemon's state between two samples.
type Checkpoint struct {
	Mark
	Name string    `json:"name"`
	Time time.Time `json:"time"`
	// Rejected counts the records refused.
	Rejected uint64 `json:"rejected"`
	// Source is the source's own account of where reading resumes.
	Source json.RawMessage `json:"source"`

	// Model is the model's own encoding; it is empty before the first sample.
	Model []byte `json:"-"`
	// Monitor is the own encoding of whatever judges the samples for alarms, if anything does.
	Monitor []byte `json:"monitor,omitempty"`
	// Iterate is published once the checkpoint is saved. It may be nil.
	Iterate *iterate.Iterate `json:"-"`
}

// A Store keeps the checkpoints of one model. Its methods are not called
// concurrently.
type Store interface {
	// Load finds the newest checkpoint that can be read. It fails when the
	// store holds checkpoints and none can, or when a newer one is ErrNewer.
	Load(ctx context.Context) (Loaded, error)
	// Save returns once c would survive a crash. After an error, Load finds
	// either c or what it would have found before, and Save may be retried.
	Save(ctx context.Context, c *Checkpoint) error
	Close() error
}

// Loaded is what a Store holds.
type Loaded struct {
	// Checkpoint is nil when the store is empty.
	Checkpoint *Checkpoint
	// Newest is the mark of the last checkpoint saved, even a damaged one:
	// its iterate may have been published, so its sequence is spent.
	Newest Mark
	// Damaged explains each newer checkpoint that was passed over.
	Damaged []error
}
