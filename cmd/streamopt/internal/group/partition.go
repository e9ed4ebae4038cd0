package group

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// Partition is the checkpoint.Store of one partition's model, and also writes its
// reports for the merger. It serves one goroutine at a time.
type Partition struct {
	store           *Store
	number          int32
	item            string
	states, reports *compacted.View
}

// Partition returns the store of a partition of the source topic.
func (s *Store) Partition(number int32) *Partition {
	item := fmt.Sprint(statePrefix, number)
	return &Partition{
		store: s, number: number, item: item,
		states:  s.topic.View(s.metadata.statePartition(number), s.model, func(name string) bool { return name == item }),
		reports: s.topic.View(s.metadata.reportPartition(), s.model, nil),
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
	return p.states.Put(ctx, p.item, compacted.Rank{c.Samples, c.Rejected, c.Sequence}, data)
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
	Samples  uint64           `json:"samples"`
	Rejected uint64           `json:"rejected"`
	Offset   int64            `json:"offset"`
	SetAside iterate.SetAside `json:"set_aside,omitzero"`
	// Latest is the timestamp of the last record read, if that is known.
	Latest time.Time `json:"latest,omitzero"`
}

// Report tells the merger of a state that has been saved.
func (p *Partition) Report(ctx context.Context, r Report) (err error) {
	r.Partition = p.number
	c := &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: r.Sequence, Samples: r.Samples}, Name: p.store.model, Time: time.Now().UTC(), Rejected: r.Rejected}
	rank := compacted.Rank{r.Samples, r.Rejected, cmp.Or(r.Sequence, uint64(r.Offset))}
	if r.Digest != nil {
		c.Model, err = p.sendShorter(ctx, r.Digest, rank)
		if err != nil {
			return err
		}
	}
	c.Source, err = json.Marshal(r)
	if err != nil {
		return err
	}
	data, err := encode(c)
	if err != nil {
		return err
	}
	return p.reports.Send(ctx, fmt.Sprint(reportPrefix, p.number), rank, data)
}

// sendShorter saves a digest's shorter memories as an item of their own, and
// returns the rest. That is a digest of version 1, so a merger of any release can read the report.
func (p *Partition) sendShorter(ctx context.Context, d *online.Digest, rank compacted.Rank) ([]byte, error) {
	digest, err := d.MarshalBinary()
	if err != nil {
		return nil, err
	}
	shorter, version1 := splitDigest(digest)
	if len(shorter) == 0 {
		return version1, nil
	}
	return version1, p.reports.Send(ctx, fmt.Sprint(shorterPrefix, p.number), rank, shorter)
}

// decodeReport takes the shorter memories that go with the report, or nil.
func decodeReport(data, shorter []byte) (r Report, err error) {
	c, err := checkpoint.Decode(data)
	if err != nil {
		return r, err
	}
	if err := json.Unmarshal(c.Source, &r); err != nil || len(c.Model) == 0 {
		return r, err
	}
	r.Digest = new(online.Digest)
	return r, r.Digest.UnmarshalBinary(slices.Concat(shorter, c.Model))
}

// splitDigest cuts an encoded digest where its part of version 1 begins. A
// later version puts its number and one byte string before that.
func splitDigest(digest []byte) (prefix, version1 []byte) {
	c, version := codec.NewReader(digest), 0
	if c.Int(&version); version == 1 {
		return nil, digest
	}
	c.Bytes(new([]byte))
	return digest[:len(digest)-len(c.Encoded())], c.Encoded()
}

func encode(c *checkpoint.Checkpoint) ([]byte, error) {
	var data bytes.Buffer
	data.Grow(len(c.Model))
	err := c.Encode(&data)
	return data.Bytes(), err
}
