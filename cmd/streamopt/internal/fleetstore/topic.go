package fleetstore

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// ErrOvertaken is Save's error when another process has saved the fleet since it was
// loaded. Nothing was changed, and the Topic is of no further use.
var ErrOvertaken = errors.New("another streamopt has saved these models meanwhile")

// Topic is a Store in one partition of a compacted topic, made of these items:
//
//	ITEM                          the manifest: the checkpoint, and which records of which segments count
//	ITEM+SEQUENCE.WRITER.NUMBER   a segment: some records, written once
//
// A save writes its records as new segments, and then claims the next manifest. Only
// one writer can win that, so a crash or a former owner that wakes leaves at most
// segments that no manifest names, which the next save deletes.
//
// A topic cannot be read by key, so the segments stay in memory.
type Topic struct {
	view         *compacted.View
	name         string
	item, writer string

	// sequence is that of the manifest that segments and places describe.
	sequence uint64
	segments []*segment
	places   map[string]place
}

// A place is where a key's present record lies.
type place struct {
	segment *segment
	index   int
}

// Item is the name of a single daemon's manifest.
const Item = "fleet"

// OpenTopic returns a single daemon's store, and creates the topic if it is missing. closer drops the connections.
func OpenTopic(ctx context.Context, cluster kafkaconn.Config, name, model string, log *zap.Logger) (store *Topic, closer func() error, err error) {
	client, err := kafkaconn.Connect(ctx, cluster, log)
	if err != nil {
		return nil, nil, err
	}
	topic, err := compacted.Create(ctx, client, name, 1, log)
	if err != nil {
		client.Close()
		return nil, nil, err
	}
	store = InTopic(topic, 0, model, Item)
	store.view = topic.View(0, model, nil) // so that Load sees whether the name is taken
	return store, func() error { client.Close(); return nil }, nil
}

// Removed is as for [checkpoint.Topic].
func (t *Topic) Removed() (some, all bool) { return t.view.Removed() }

// InTopic returns the store of the given item of a model.
func InTopic(topic *compacted.Topic, partition int32, model, item string) *Topic {
	view := topic.View(partition, model, func(name string) bool { return name == item || strings.HasPrefix(name, item+"+") })
	return &Topic{view: view, name: topic.Name(), item: item, writer: rand.Text()[:12]}
}

// Load implements [Store].
func (t *Topic) Load(ctx context.Context) (*checkpoint.Checkpoint, error) {
	t.places = map[string]place{}
	if err := t.view.Refresh(ctx); err != nil {
		return nil, err
	}
	if len(t.view.Items("")) > len(t.view.Items(t.item)) {
		return nil, fmt.Errorf("in topic %q, this name belongs to a single model or to a group: give another --name or --checkpoint-topic", t.name)
	}
	data, _, err := t.view.Get(t.item)
	if data == nil {
		return nil, err
	}
	var m manifest
	if err := m.decode(data); err != nil {
		return nil, fmt.Errorf("topic %q: %w", t.name, err)
	}
	c, err := checkpoint.Decode(m.checkpoint)
	if err != nil {
		return nil, fmt.Errorf("topic %q: %w", t.name, err)
	}
	return c, t.adopt(c.Sequence, m)
}

// adopt makes a manifest the present one. It reads only the segments that are new in it.
func (t *Topic) adopt(sequence uint64, m manifest) error {
	known := make(map[string]*segment, len(t.segments))
	for _, s := range t.segments {
		known[s.name] = s
	}
	var segments []*segment
	for _, entry := range m.segments {
		s := known[entry.name]
		if s == nil {
			var err error
			if s, err = t.readSegment(entry); err != nil {
				return err
			}
		}
		s.liveSet, segments = entry.liveSet, append(segments, s)
	}
	t.sequence, t.segments = sequence, segments
	return nil
}

func (t *Topic) readSegment(entry listing) (*segment, error) {
	data, _, err := t.view.Get(entry.name)
	if data == nil {
		return nil, fmt.Errorf("checkpoint topic %q lacks some models (%s): %w", t.name, entry.name, errors.Join(err, compacted.ErrIncomplete))
	}
	s := &segment{listing: entry}
	if err := s.decode(data); err != nil {
		return nil, fmt.Errorf("topic %q, %s: %w", t.name, entry.name, err)
	}
	for i, r := range s.records {
		if s.holds(i) {
			t.places[r.Key] = place{s, i}
		}
	}
	return s, nil
}

// Scan implements [Store].
func (t *Topic) Scan(visit func(engine.Record) error) error {
	for _, s := range t.segments {
		for _, r := range s.live(s.liveSet) {
			if err := visit(r); err != nil {
				return err
			}
		}
	}
	return nil
}

// Get implements [Store].
func (t *Topic) Get(keys ...string) (records []engine.Record, err error) {
	for _, key := range keys {
		at, found := t.places[key]
		if !found {
			return nil, fmt.Errorf("%w of key %q", ErrNoKey, key)
		}
		records = append(records, at.segment.records[at.index])
	}
	return records, nil
}

// Save implements [Store].
func (t *Topic) Save(ctx context.Context, changes *engine.Changes) error {
	if changes.Checkpoint.Sequence != t.sequence { // otherwise only the deleting failed last time
		if err := t.commit(ctx, changes); err != nil {
			return err
		}
	}
	return t.view.Delete(ctx, t.unlisted()...)
}

func (t *Topic) commit(ctx context.Context, changes *engine.Changes) error {
	sequence := changes.Checkpoint.Sequence
	var encoded bytes.Buffer
	if err := changes.Checkpoint.Encode(&encoded); err != nil {
		return err
	}
	kept, moved := t.supersede(changes)
	m := manifest{checkpoint: encoded.Bytes(), segments: kept}
	for number, records := range cutSegments(append(moved, changes.Records...)) {
		s := newSegment(fmt.Sprintf("%s+%d.%s.%d", t.item, sequence, t.writer, number), records)
		if err := t.view.Send(ctx, s.name, compacted.Rank{}, s.encode()); err != nil {
			return err
		}
		m.segments = append(m.segments, s.listing)
	}
	won, err := t.view.Claim(ctx, t.item, compacted.Rank{2: sequence}, m.encode())
	if err != nil {
		return err
	} else if !won {
		return fmt.Errorf("topic %q: %w", t.name, ErrOvertaken)
	}
	for _, key := range changes.Forgotten {
		delete(t.places, key)
	}
	return t.adopt(sequence, m)
}

// supersede works out, without changing anything, which segments outlive the changes
// and which records must move out of the others.
func (t *Topic) supersede(changes *engine.Changes) (kept []listing, moved []engine.Record) {
	after := make(map[*segment]liveSet, len(t.segments))
	for _, s := range t.segments {
		after[s] = bytes.Clone(s.liveSet)
	}
	drop := func(key string) {
		if at, found := t.places[key]; found {
			after[at.segment].remove(at.index)
		}
	}
	for _, key := range changes.Forgotten {
		drop(key)
	}
	for _, r := range changes.Records {
		drop(r.Key)
	}
	small := 0
	for _, s := range t.segments {
		if s.size < smallSegmentBytes {
			small++
		}
	}
	for _, s := range t.segments {
		if 2*after[s].count() <= len(s.records) || s.size < smallSegmentBytes && small > maxSmallSegments {
			moved = append(moved, s.live(after[s])...)
		} else {
			kept = append(kept, listing{s.name, after[s]})
		}
	}
	return kept, moved
}

// unlisted names the segments that no manifest can come to list: those of the
// present sequence or an earlier one that the present manifest lacks.
func (t *Topic) unlisted() (names []string) {
	listed := make(map[string]bool, len(t.segments))
	for _, s := range t.segments {
		listed[s.name] = true
	}
	for _, name := range t.view.Items(t.item + "+") {
		number, _, _ := strings.Cut(name[len(t.item)+1:], ".")
		if sequence, err := strconv.ParseUint(number, 10, 64); err == nil && sequence <= t.sequence && !listed[name] {
			names = append(names, name)
		}
	}
	return names
}
