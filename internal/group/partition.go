package group

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/shelf"
	"github.com/streamopt/streamopt/online"
)

// Partition is the checkpoint.Store of one partition's model, and its line to
// the merger. It serves one goroutine at a time.
type Partition struct {
	store           *Store
	number          int32
	item            string
	states, reports *shelf.Shelf
}

// Partition returns the store of a partition of the source topic.
func (s *Store) Partition(number int32) *Partition {
	item := fmt.Sprint(statePrefix, number)
	return &Partition{
		store: s, number: number, item: item,
		states:  s.topic.Shelf(s.charter.statePartition(number), s.model, func(name string) bool { return name == item }),
		reports: s.topic.Shelf(s.charter.reportPartition(), s.model, nil),
	}
}

// Load implements [checkpoint.Store].
func (p *Partition) Load(ctx context.Context) (checkpoint.Loaded, error) {
	if err := p.states.Refresh(ctx); err != nil {
		return checkpoint.Loaded{}, err
	}
	data, _, err := p.states.Get(p.item)
	if err != nil || data == nil {
		return checkpoint.Loaded{}, err
	}
	c, err := checkpoint.Decode(data)
	if err != nil {
		return checkpoint.Loaded{}, p.store.unreadable(p.item, err)
	}
	return checkpoint.Loaded{Checkpoint: c, Newest: c.Mark}, nil
}

// Save implements [checkpoint.Store]. Of two owners' checkpoints, Load finds
// the one that has come further.
func (p *Partition) Save(ctx context.Context, c *checkpoint.Checkpoint) error {
	data, err := encode(c)
	if err != nil {
		return err
	}
	return p.states.Put(ctx, p.item, shelf.Rank{c.Samples, c.Rejected, c.Sequence}, data)
}

// Close implements [checkpoint.Store].
func (p *Partition) Close() error { return nil }

// Report is what the merger needs of a partition's model.
type Report struct {
	Partition int32 `json:"partition"`
	Position
	// Sequence is that of the partition's checkpoint, or 0 if it has none.
	Sequence uint64 `json:"sequence"`
	// HalfLife is the model's memory in raw samples, or nil if it forgets nothing.
	HalfLife *float64 `json:"half_life"`
	// Digest is nil before the first sample.
	Digest *online.Digest `json:"-"`
}

// Position says how far a partition has been read.
type Position struct {
	Samples  uint64 `json:"samples"`
	Rejected uint64 `json:"rejected"`
	Offset   int64  `json:"offset"`
	// Latest is the timestamp of the last record read, if that is known.
	Latest time.Time `json:"latest,omitzero"`
}

// Report tells the merger of a state that has been saved.
func (p *Partition) Report(ctx context.Context, r Report) (err error) {
	r.Partition = p.number
	c := &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: r.Sequence, Samples: r.Samples}, Name: p.store.model, Time: time.Now().UTC(), Rejected: r.Rejected}
	if c.Source, err = json.Marshal(r); err != nil {
		return err
	}
	if r.Digest != nil {
		if c.Model, err = r.Digest.MarshalBinary(); err != nil {
			return err
		}
	}
	data, err := encode(c)
	if err != nil {
		return err
	}
	return p.reports.Send(ctx, fmt.Sprint(reportPrefix, p.number), shelf.Rank{r.Samples, r.Rejected, cmp.Or(r.Sequence, uint64(r.Offset))}, data)
}

func decodeReport(data []byte) (r Report, err error) {
	c, err := checkpoint.Decode(data)
	if err != nil {
		return r, err
	}
	if err := json.Unmarshal(c.Source, &r); err != nil || len(c.Model) == 0 {
		return r, err
	}
	r.Digest = new(online.Digest)
	return r, r.Digest.UnmarshalBinary(c.Model)
}

func encode(c *checkpoint.Checkpoint) ([]byte, error) {
	var data bytes.Buffer
	data.Grow(len(c.Model))
	err := c.Encode(&data)
	return data.Bytes(), err
}
