package engine

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// FleetOptions are the settings of a shard that keeps a model for each key.
type FleetOptions struct {
	// By names the fields that make a key. A stored fleet is resumed only with the same.
	By   []string
	Spec model.Spec
	// Init, unless it is nil, starts each new model.
	Init *iterate.Iterate
	// Prepare is called in place of NewModel, once the shape of the samples is known. It may refuse that.
	Prepare func(*ingest.Schema) (Limits, error)
	Spread  Spread
}

// Limits bound a fleet.
type Limits struct {
	// Keys is the number of models, beyond which a new key is refused.
	Keys int
	// Resident is the number of models in memory, beyond which those that have
	// been idle longest are left in the store. It does not apply without one.
	Resident int
}

// Spread calls do once for each job from 0 to jobs−1, in any order and on any
// goroutines, and returns when all have ended. It lends the engine the driver's cores.
type Spread func(jobs int, do func(job int))

// A Fleet is a shard's models, one for each key. A key is in one of three states:
//
//	stored ──Load──▶ resident ──a record──▶ changed ──Snapshot──▶ resident ──eviction──▶ stored
//
// A snapshot touches only the changed keys. It holds the reading up while it
// encodes them, on all cores, so no model is ever copied.
type Fleet struct {
	options FleetOptions
	name    string
	limits  Limits

	members map[string]*member
	// residents lists the members that are in memory, and changed those among
	// them that the store or the sink has yet to hear of.
	residents, changed []*member
	// paused is set while a Load or a Snapshot is queued or running.
	paused bool
	run    run
	// templates holds an empty model for each lane in use, whose scratch space the
	// lane's models share. Lanes are dealt in turn.
	templates [lanes]*model.Model
	nextLane  uint8

	// floor is at least every sequence that a key without a model may have had.
	// A new key counts on from it.
	floor uint64
	// published is the last snapshot whose iterates and removals are all in the sink.
	published uint64
	// forgotten maps each key whose removal may not be in the sink to the snapshot that removed it.
	forgotten map[string]uint64
	// removalsConfirmed asks for a save, so that a restart does not repeat them.
	removalsConfirmed bool
	// Keys last seen before forgetBefore go at the next snapshot. None was last seen before oldest.
	forgetBefore, oldest time.Time

	// unpublished and behind are found in the store at the start: the iterates that
	// may not have reached the sink, and the keys whose models are ahead of their iterates or in alarm.
	unpublished []*iterate.Iterate
	behind      []string
}

// A member is what a fleet knows of every key.
type member struct {
	key string
	// sequence is that of its last iterate.
	sequence uint64
	// seen is when its last record was saved, in nanoseconds of Unix time.
	seen int64
	// resident is nil while the model is in the store only.
	resident *resident
}

// A resident is a key's state in memory.
type resident struct {
	Learner
	rejected uint64
	lane     uint8
	// unsaved and undescribed are set by a record, and cleared by a save and by an
	// iterate. listed means that the member is in Fleet.changed.
	unsaved, undescribed, listed bool

	// last is the newest iterate, made for the snapshot lastIn. fresh holds those,
	// last among them, that wait for the next snapshot.
	last   *iterate.Iterate
	lastIn uint64
	fresh  []*iterate.Iterate
}

// Len counts the models.
func (f *Fleet) Len() int { return len(f.members) }

// Keys lists the models, in no order.
func (f *Fleet) Keys() []string { return slices.Collect(maps.Keys(f.members)) }

// Forget makes the next snapshot remove the keys that have had no record since before.
func (f *Fleet) Forget(before time.Time) { f.forgetBefore = before }

// IterateName is the name under which the model of a key is published.
func IterateName(fleet, key string) string { return fleet + "/" + key }

func (f *Fleet) dealLane() uint8 {
	f.nextLane = (f.nextLane + 1) % lanes
	return f.nextLane
}

// template returns a lane's empty model. Like the lane's models, it serves one goroutine at a time.
func (f *Fleet) template(lane uint8, schema *ingest.Schema) (_ *model.Model, err error) {
	if f.templates[lane] == nil {
		f.templates[lane], err = model.New(f.options.Spec, schema.Dim)
	}
	return f.templates[lane], err
}

// inLanes calls do for each of n items, in the lane that laneOf gives it. A lane ends at its first error.
func (f *Fleet) inLanes(n int, laneOf func(item int) uint8, do func(item int) error) error {
	var items [lanes][]int
	for i := range n {
		items[laneOf(i)] = append(items[laneOf(i)], i)
	}
	var failures [lanes]error
	f.options.Spread(lanes, func(lane int) {
		for _, i := range items[lane] {
			if failures[lane] = do(i); failures[lane] != nil {
				return
			}
		}
	})
	return cmp.Or(failures[:]...)
}

func (f *Fleet) reside(m *member, r *resident) {
	m.resident, f.residents = r, append(f.residents, m)
	if r.undescribed {
		f.list(m)
	}
}

func (f *Fleet) list(m *member) {
	if !m.resident.listed {
		m.resident.listed = true
		f.changed = append(f.changed, m)
	}
}

// describe gives the member its next iterate. It fails if the model has left the range of its data.
func (m *member) describe() error {
	r := m.resident
	it, err := r.Model.Iterate(r.last)
	if err != nil {
		return err
	}
	m.sequence++
	it.Key, it.Sequence, it.Rejected = m.key, m.sequence, r.rejected
	r.last, r.fresh, r.undescribed = it, append(r.fresh, it), false
	return nil
}

// crowded reports that so many models have changed that eviction needs a snapshot.
func (f *Fleet) crowded() bool {
	return len(f.residents) > f.limits.Resident && len(f.changed) > f.limits.Resident/2
}

// evict drops the unchanged models that have been idle longest, if too many are
// in memory. It makes room for a quarter more, so that sorting is rare. The save
// of a model may still be running, since any Load is queued behind it.
func (f *Fleet) evict() {
	if len(f.residents) <= f.limits.Resident || f.crowded() {
		return
	}
	slices.SortFunc(f.residents, func(a, b *member) int { return cmp.Compare(a.seen, b.seen) })
	excess := len(f.residents) - f.limits.Resident*3/4
	for _, m := range f.residents {
		if excess > 0 && !m.resident.listed && !m.resident.inAlarm() {
			m.resident = nil
			excess--
		}
	}
	f.dropAbsentResidents()
}

func (f *Fleet) dropAbsentResidents() {
	f.residents = slices.DeleteFunc(f.residents, func(m *member) bool { return m.resident == nil })
}

// forgetIdle removes the keys that Forget asked for, in the given snapshot, and returns them in order.
// It calls leaving for each first.
func (f *Fleet) forgetIdle(snapshot uint64, leaving func(*member)) (keys []string) {
	if !f.oldest.Before(f.forgetBefore) {
		return nil
	}
	before, oldest := f.forgetBefore.UnixNano(), int64(0)
	for key, m := range f.members {
		switch {
		case m.resident != nil && m.resident.listed:
		case m.seen < before:
			leaving(m)
			keys, m.resident = append(keys, key), nil
			f.floor, f.forgotten[key] = max(f.floor, m.sequence), snapshot
			delete(f.members, key)
		case oldest == 0 || m.seen < oldest:
			oldest = m.seen
		}
	}
	f.oldest = time.Unix(0, max(oldest, before))
	f.dropAbsentResidents()
	slices.Sort(keys)
	return keys
}

// confirm records that the sink has everything up to a snapshot.
func (f *Fleet) confirm(snapshot uint64) {
	waiting := len(f.forgotten)
	maps.DeleteFunc(f.forgotten, func(_ string, in uint64) bool { return in <= snapshot })
	f.published, f.removalsConfirmed = snapshot, f.removalsConfirmed || len(f.forgotten) < waiting
}
