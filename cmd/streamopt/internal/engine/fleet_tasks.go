package engine

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

func (*Load) task()      {}
func (*Snapshot) task()  {}
func (*SaveFleet) task() {}

// Load asks for what a fleet needs before it can learn a block. Reading waits for it.
type Load struct {
	// Stored lists the keys whose records the driver must pass to Decode.
	Stored []string
	// New lists the keys that a group's partition would begin a model for. The driver
	// claims them, and sets Refused for those that it cannot have. It sets Floor to
	// the highest sequence of any key that the group has forgotten.
	New     []string
	Refused map[string]*ingest.Refusal
	Floor   uint64
	// MaxKeys is the limit for the whole group.
	MaxKeys int

	options   Options
	fleet     *Fleet
	schema    *ingest.Schema
	residents []*resident
}

func (s *Shard) newLoad(stored, unclaimed []string) *Load {
	slices.Sort(stored)
	load := &Load{Stored: slices.Compact(stored), MaxKeys: s.fleet.limits.Keys, options: s.options, fleet: s.fleet, schema: s.source.Schema()}
	for range load.Stored {
		load.residents = append(load.residents, &resident{lane: s.fleet.dealLane()})
	}
	// New keys keep their order, so that the first to come are those under the limit.
	listed := map[string]bool{}
	for _, key := range unclaimed {
		if !listed[key] {
			listed[key], load.New = true, append(load.New, key)
		}
	}
	return load
}

// Decode restores the records of Stored, which are given in that order.
func (l *Load) Decode(records []Record) error {
	return l.fleet.inLanes(len(records), func(i int) uint8 { return l.residents[i].lane }, func(i int) error {
		r := l.residents[i]
		template, err := l.fleet.template(r.lane, l.schema)
		if err == nil {
			err = r.decode(records[i], template, &l.options)
		}
		if err == nil {
			err = r.watch(&l.options, l.schema)
		}
		return keyError(records[i].Key, err)
	})
}

func (f *Fleet) loaded(l *Load) {
	for i, key := range l.Stored {
		f.reside(f.members[key], l.residents[i])
	}
	if len(l.New) > 0 {
		f.run.claims, f.floor = map[string]*ingest.Refusal{}, max(f.floor, l.Floor)
		maps.Copy(f.run.claims, l.Refused)
	}
	f.paused = false
}

// Snapshot asks for the changed models of a fleet to be encoded. Reading waits
// for it, since it works on the models themselves.
type Snapshot struct {
	// OutOfRange is set by Encode. It names each model that is saved but not
	// published, because it has left the range of its data.
	OutOfRange []error

	options Options
	fleet   *Fleet
	state   State
	header  fleetHeader
	// sequence numbers the fleet's snapshots, without gaps.
	sequence uint64
	members  []*member
	// full asks for an iterate of every model that is ahead of its last. Without it
	// only the exact iterates go out.
	full, exact bool
	forgotten   []string

	save *SaveFleet
}

// SaveFleet asks for changes to be stored, all or none.
type SaveFleet struct {
	// Changes is nil without Checkpoints.
	Changes *Changes
	publish *Publish
}

// snapshotFleet queues a Snapshot, unless there is no news. The queue is empty before.
func (s *Shard) snapshotFleet(full bool) {
	f, state := s.fleet, s.current()
	now := state.progress()
	// While resumed is set, the file has yet to show that it is the one that was read.
	if now.Samples == 0 && !s.options.Partial || s.resumed != nil {
		return
	}
	forgotten := f.forgetIdle(s.outbox.sequence+1, s.endAlarm)
	if !now.equal(s.snapped) || full && len(f.changed) > 0 || len(forgotten) > 0 || f.removalsConfirmed {
		s.snapped = now
		s.queueSnapshot(state, full, forgotten)
	}
}

func (s *Shard) queueSnapshot(state State, full bool, forgotten []string) {
	f := s.fleet
	snapshot := &Snapshot{
		options: s.options, fleet: f, state: state, sequence: s.outbox.sequence + 1,
		full: full, exact: s.exactDue, forgotten: forgotten,
		header: fleetHeader{
			Version: fleetVersion, By: f.options.By, Keys: len(f.members), Floor: f.floor, Published: f.published,
			Forgotten: slices.Sorted(maps.Keys(f.forgotten)),
		},
	}
	for _, m := range f.changed {
		if r := m.resident; full || len(r.fresh) > 0 || r.unsaved && s.options.Checkpoints {
			snapshot.members = append(snapshot.members, m)
		}
	}
	f.removalsConfirmed = false
	s.pauseFor(snapshot)
}

// Encode makes the iterates and the records to store. It gives up once abandoned
// returns an error, which any goroutine may ask.
func (s *Snapshot) Encode(now time.Time, abandoned func() error) error {
	slices.SortFunc(s.members, func(a, b *member) int { return cmp.Compare(a.key, b.key) })
	var records []Record
	if s.options.Checkpoints {
		records = make([]Record, len(s.members))
	}
	outOfRange := make([]error, len(s.members))
	err := s.fleet.inLanes(len(s.members), func(i int) uint8 { return s.members[i].resident.lane }, func(i int) (err error) {
		outOfRange[i] = s.describe(s.members[i], now)
		if s.options.Checkpoints {
			records[i], err = s.members[i].encode()
		}
		return cmp.Or(err, abandoned())
	})
	if err != nil {
		return err
	}
	s.OutOfRange = slices.DeleteFunc(outOfRange, func(err error) bool { return err == nil })

	p := &Publish{Progress: s.state.progress(), Latest: s.state.latest, Snapshot: s.sequence, Forgotten: s.forgotten, exact: s.exact}
	for _, m := range s.members {
		p.Iterates, m.resident.fresh = append(p.Iterates, m.resident.fresh...), nil
	}
	s.save = &SaveFleet{publish: p}
	if !s.options.Checkpoints {
		return nil
	}
	c, err := s.checkpoint(now)
	s.save.Changes = &Changes{Checkpoint: c, Records: records, Forgotten: s.header.Forgotten, Floor: s.header.Floor}
	return err
}

// describe completes a member's iterates for this snapshot.
func (s *Snapshot) describe(m *member, now time.Time) (outOfRange error) {
	r := m.resident
	if s.full && r.undescribed {
		s.options.review(r.Model)
		if err := m.describe(); err != nil {
			outOfRange, r.undescribed = fmt.Errorf("key %q: %w", m.key, err), false
		}
	}
	for _, it := range r.fresh {
		s.state.label(it, IterateName(s.options.Name, m.key), now)
		r.lastIn = s.sequence
	}
	if r.unsaved {
		m.seen, r.unsaved = now.UnixNano(), false
	}
	return outOfRange
}

func (s *Snapshot) checkpoint(now time.Time) (*checkpoint.Checkpoint, error) {
	c, err := s.state.checkpoint(s.options.Name, s.sequence, now)
	if err != nil {
		return nil, err
	}
	c.Model, err = json.Marshal(s.header)
	return c, err
}

// encoded lets the reading go on, and queues the save behind the records that it passes.
func (s *Shard) encoded(snapshot *Snapshot) {
	f := s.fleet
	f.changed = slices.DeleteFunc(f.changed, func(m *member) bool {
		m.resident.listed = m.resident.undescribed || m.resident.unsaved
		return !m.resident.listed
	})
	if s.options.Checkpoints && f.limits != (Limits{}) {
		f.evict()
	}
	f.paused, s.outbox.queue = false, append(s.outbox.queue, snapshot.save)
}

// absorb takes over an older publication that the sink has not been given. What
// p says of a key replaces what that said.
func (p *Publish) absorb(older *Publish) {
	replaced := make(map[string]bool, len(p.Iterates))
	for _, it := range p.Iterates {
		replaced[it.Key] = true
	}
	for _, key := range p.Forgotten {
		replaced[key] = true
	}
	kept := slices.DeleteFunc(older.Iterates, func(it *iterate.Iterate) bool { return replaced[it.Key] })
	p.Iterates, p.Forgotten = append(kept, p.Iterates...), append(older.Forgotten, p.Forgotten...)
}
