package engine

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/iterate"
)

// fleetVersion covers the header and the records of a stored fleet.
const fleetVersion = 1

// Changes take a stored fleet from one snapshot to the next.
type Changes struct {
	// Checkpoint holds the place in the source, and in place of a model the fleet's header.
	Checkpoint *checkpoint.Checkpoint
	// Records replace those of their keys, and are sorted by key.
	Records []Record
	// Forgotten lists keys to remove, some of which may be gone already. Floor is
	// at least every sequence that they had.
	Forgotten []string
	Floor     uint64
}

// A Record is one key as a store keeps it. A start reads every Summary, and the
// State, which is far larger, only of the keys that get records.
type Record struct {
	Key            string
	Summary, State []byte
}

// fleetHeader is what a checkpoint says of the fleet as a whole. The last three are as in [Fleet].
type fleetHeader struct {
	Version   int      `json:"version"`
	By        []string `json:"by"`
	Keys      int      `json:"keys"`
	Floor     uint64   `json:"floor"`
	Published uint64   `json:"published"`
	Forgotten []string `json:"forgotten,omitempty"`
}

// summary is a record's Summary, with fields as in member and resident.
type summary struct {
	sequence, seen, rejected, lastIn uint64
	undescribed, inAlarm             bool
	// iterates are those made for the snapshot lastIn, oldest first, as JSON.
	iterates [][]byte
}

func (s *summary) pass(c *codec.Codec) error {
	if err := c.Version(fleetVersion); err != nil {
		return err
	}
	c.Uint(&s.sequence, &s.seen, &s.rejected, &s.lastIn)
	c.Bool(&s.undescribed, &s.inAlarm)
	codec.List(c, &s.iterates, c.Bytes)
	return nil
}

func (m *member) encode() (record Record, err error) {
	r := m.resident
	s := summary{sequence: m.sequence, seen: uint64(m.seen), rejected: r.rejected, lastIn: r.lastIn, undescribed: r.undescribed, inAlarm: r.inAlarm()}
	iterates := r.fresh
	if len(iterates) == 0 && r.last != nil {
		iterates = []*iterate.Iterate{r.last}
	}
	for _, it := range iterates {
		message, err := it.Encode()
		if err != nil {
			return record, keyError(m.key, err)
		}
		s.iterates = append(s.iterates, message)
	}
	c := codec.NewWriter(nil)
	if err := s.pass(c); err != nil {
		return record, err
	}
	record.Key, record.Summary = m.key, c.Encoded()
	record.State, err = r.encode()
	return record, keyError(m.key, err)
}

func decodeSummary(data []byte) (s summary, err error) {
	c := codec.NewReader(data)
	if err := s.pass(c); err != nil {
		return s, err
	}
	return s, c.Finish()
}

// parse returns the iterates from the given one on, under the fleet's present name.
func (s *summary) parse(from int, fleet string) (iterates []*iterate.Iterate, err error) {
	for _, message := range s.iterates[max(from, 0):] {
		it, err := iterate.Parse(message)
		if err != nil {
			return nil, err
		}
		it.Name, iterates = IterateName(fleet, it.Key), append(iterates, it)
	}
	return iterates, nil
}

func (s *summary) last(fleet string) (*iterate.Iterate, error) {
	iterates, err := s.parse(len(s.iterates)-1, fleet)
	return cmp.Or(iterates...), err
}

// Iterate returns the newest iterate in the record's Summary, or nil if the key has had none.
func (r Record) Iterate(fleet string) (*iterate.Iterate, error) {
	s, err := decodeSummary(r.Summary)
	if err != nil {
		return nil, keyError(r.Key, err)
	}
	it, err := s.last(fleet)
	return it, keyError(r.Key, err)
}

// Describe turns the checkpoint of the record's fleet into one of its key alone, for people to look at.
func (r Record) Describe(c *checkpoint.Checkpoint) (err error) {
	c.Iterate, err = r.Iterate(c.Name)
	if err != nil {
		return err
	}
	c.Name, c.Model, c.Mark, c.Rejected = IterateName(c.Name, r.Key), r.State, checkpoint.Mark{}, 0
	if it := c.Iterate; it != nil {
		c.Sequence, c.Samples, c.Rejected, c.Time = it.Sequence, it.Samples, it.Rejected, it.Time
	}
	return nil
}

// Model restores the model in the record's State.
func (r Record) Model(spec model.Spec) (m *model.Model, err error) {
	state, err := decodeLearner(r.State)
	if err == nil {
		m, err = model.Restore(spec, state.model)
	}
	return m, keyError(r.Key, err)
}

// decode restores a record, as a sibling of template.
func (r *resident) decode(record Record, template *model.Model, options *Options) error {
	s, err := decodeSummary(record.Summary)
	if err != nil {
		return err
	}
	r.rejected, r.undescribed, r.lastIn = s.rejected, s.undescribed, s.lastIn
	r.last, err = s.last(options.Name)
	if err != nil {
		return err
	}
	state, err := decodeLearner(record.State)
	if err != nil {
		return err
	}
	r.storedMonitor = slices.Clone(state.monitor)
	r.Model, err = template.RestoreSibling(state.model)
	return err
}

func keyError(key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the model of key %q: %w", key, err)
}

func decodeHeader(c *checkpoint.Checkpoint) (h fleetHeader, err error) {
	if err := json.Unmarshal(c.Model, &h); err != nil {
		return h, fmt.Errorf("%w: %w", checkpoint.ErrDamaged, err)
	}
	if h.Version > fleetVersion {
		return h, fmt.Errorf("%w: its fleet is of version %d and this release reads up to %d; upgrade streamopt", checkpoint.ErrNewer, h.Version, fleetVersion)
	}
	return h, nil
}

// DescribeFleet returns the fields that make the keys of a fleet's checkpoint, and how many keys it has.
func DescribeFleet(c *checkpoint.Checkpoint) (by []string, keys int, err error) {
	h, err := decodeHeader(c)
	return h.By, h.Keys, err
}

// RestoreFleet returns the Start of a fleet whose store holds the checkpoint c, or
// of a new one if c is nil. scan must call visit with every stored record; their
// States are not needed.
func RestoreFleet(name string, options FleetOptions, c *checkpoint.Checkpoint, scan func(visit func(Record) error) error) (Start, error) {
	f := &Fleet{options: options, name: name, members: map[string]*member{}, forgotten: map[string]uint64{}}
	if c == nil {
		return Start{Fleet: f}, nil
	}
	h, err := decodeHeader(c)
	if err != nil {
		return Start{}, err
	}
	if !slices.Equal(h.By, options.By) {
		return Start{}, fmt.Errorf("the stored models are by %q, not by %q", h.By, options.By)
	}
	f.floor = h.Floor
	if c.Name == name { // under a new name, the sink has nothing yet
		f.published = h.Published
	}
	for _, key := range h.Forgotten {
		f.forgotten[key] = c.Sequence
	}
	if err := scan(func(r Record) error { return keyError(r.Key, f.enrol(r)) }); err != nil {
		return Start{}, err
	}
	if len(f.members) != h.Keys {
		return Start{}, fmt.Errorf("%w: it holds %d of its %d models", checkpoint.ErrDamaged, len(f.members), h.Keys)
	}
	start := Start{State: State{Rejected: c.Rejected, fleetSamples: c.Samples}, Newest: c.Mark, Fleet: f}
	return start, json.Unmarshal(c.Source, &start.Place)
}

func (f *Fleet) enrol(r Record) error {
	s, err := decodeSummary(r.Summary)
	if err != nil {
		return err
	}
	f.members[r.Key] = &member{key: r.Key, sequence: s.sequence, seen: int64(s.seen)}
	if s.undescribed || s.inAlarm {
		f.behind = append(f.behind, r.Key)
	}
	if s.lastIn <= f.published {
		return nil
	}
	iterates, err := s.parse(0, f.name)
	f.unpublished = append(f.unpublished, iterates...)
	return err
}

// resumeFleet queues what a restored fleet left undone. A crash may have come
// between saving and publishing, so what was not confirmed goes out again.
func (s *Shard) resumeFleet(start Start) {
	f := s.fleet
	f.floor, s.outbox.sequence = max(f.floor, start.Published), start.Newest.Sequence
	if start.Newest.Sequence == 0 {
		return
	}
	s.snapped = s.began
	s.resumed = &Publish{Progress: s.began, Snapshot: start.Newest.Sequence, Iterates: f.unpublished, Forgotten: slices.Sorted(maps.Keys(f.forgotten))}
	if len(f.behind) > 0 {
		s.pauseFor(s.newLoad(f.behind, nil))
	}
	f.unpublished, f.behind = nil, nil
}
