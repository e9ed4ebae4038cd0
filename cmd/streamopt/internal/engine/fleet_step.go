package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/ingest"
)

// The reasons for which a fleet refuses a key.
const (
	TooManyKeys  ingest.Reason = "too_many_keys"
	KeyElsewhere ingest.Reason = "key_elsewhere"
)

const (
	// lanes is the number of jobs into which a block is cut. A key has one lane, which
	// learns its samples in order, so no result depends on the cores or their timing.
	lanes = 16
	// leastToSpread is the number of items below which another core is not worth waking.
	leastToSpread = 8
)

// A run is the scratch space for learning one block.
type run struct {
	// slots has an entry for each item, and lanes lists the items of each lane.
	slots []slot
	lanes [lanes][]int32
	// warmed only keeps the compiler from dropping the reads of warm.
	warmed [lanes]uint64
	// claims holds the group's answer for each new key of the block: nil, or why it is refused.
	claims map[string]*ingest.Refusal
}

// A slot is what became of an item.
type slot struct {
	// member is nil for an item that no model took up.
	member  *member
	refusal *ingest.Refusal
	// exact is set if the sample was followed by an exact iterate.
	exact bool
	score Score
}

func (s *slot) refused() bool { return s.refusal != nil }

// stepFleet learns the rest of a block, or nothing if it must wait for a Load.
func (s *Shard) stepFleet(items []ingest.Item) error {
	f := s.fleet
	if schema := s.source.Schema(); f.limits == (Limits{}) && schema != nil {
		limits, err := f.options.Prepare(schema)
		if err != nil {
			return err
		}
		f.limits = limits
	}
	if load := s.find(items); load != nil {
		s.pauseFor(load)
		return nil
	}
	defer func() { f.run.claims = nil }()
	for s.step.Used < len(items) {
		end := len(items)
		if s.options.StopAtRefusal { // nothing may be learned beyond a refusal
			end = s.step.Used + 1
		}
		end, failure := s.learnRun(items, s.step.Used, end)
		for ; s.step.Used < end; s.step.Used++ {
			if err := s.settle(&items[s.step.Used], &f.run.slots[s.step.Used]); err != nil {
				return err
			}
		}
		if failure != nil {
			return failure
		}
	}
	if s.options.Checkpoints && f.limits != (Limits{}) {
		f.evict()
		s.fullDue = f.crowded()
	}
	return nil
}

func (s *Shard) pauseFor(task Task) {
	s.fleet.paused, s.outbox.queue = true, append(s.outbox.queue, task)
}

// find looks up the members of the items that are left. It returns a Load if some
// are in the store only, or if the group must first agree to new keys.
func (s *Shard) find(items []ingest.Item) *Load {
	f := s.fleet
	f.run.slots = slices.Grow(f.run.slots[:0], len(items))[:len(items)]
	var stored, unclaimed []string
	for i := s.step.Used; i < len(items); i++ {
		item := &items[i]
		m := f.members[item.Key]
		f.run.slots[i] = slot{member: m, refusal: item.Refusal}
		switch {
		case m != nil && m.resident == nil:
			stored = append(stored, m.key)
		case m == nil && item.Refusal == nil && s.options.Partial && f.run.claims == nil:
			unclaimed = append(unclaimed, item.Key)
		}
	}
	if stored == nil && unclaimed == nil {
		return nil
	}
	return s.newLoad(stored, unclaimed)
}

// learnRun gives the items from one index to another to their models, and returns
// where it stopped. That is early only if a model cannot be made.
func (s *Shard) learnRun(items []ingest.Item, from, to int) (end int, err error) {
	f := s.fleet
	spread := to-from >= leastToSpread
	for end = from; end < to; end++ {
		item, slot := &items[end], &f.run.slots[end]
		if slot.member == nil {
			slot.member = f.members[item.Key] // it may have been admitted in this block
		}
		switch m := slot.member; {
		case m == nil && item.Refusal == nil:
			err = s.admit(item, slot)
		case m == nil:
		case spread:
			f.list(m)
			f.run.lanes[m.resident.lane] = append(f.run.lanes[m.resident.lane], int32(end))
		default:
			f.list(m)
			s.learnKey(item, slot)
		}
		if err != nil {
			break
		}
	}
	if spread {
		f.options.Spread(lanes, func(lane int) {
			f.run.warm(lane)
			for _, i := range f.run.lanes[lane] {
				s.learnKey(&items[i], &f.run.slots[i])
			}
			f.run.lanes[lane] = f.run.lanes[lane][:0]
		})
	}
	return end, err
}

// warm reads a little of each model in a lane. Each is far from the others in memory, and
// here the processor waits for many at once, where learning would wait for one after another.
func (r *run) warm(lane int) {
	var sum uint64
	for _, i := range r.lanes[lane] {
		sum += r.slots[i].member.resident.samples()
	}
	r.warmed[lane] = sum
}

// admit makes a model for a new key. The first sample is learned at once, since a
// key counts against the limit only if that is accepted.
func (s *Shard) admit(item *ingest.Item, slot *slot) error {
	f := s.fleet
	slot.refusal = f.run.claims[item.Key]
	if !slot.refused() && len(f.members) >= f.limits.Keys {
		slot.refusal = RefuseFurtherKey(item.Key, f.limits.Keys)
	}
	if slot.refused() {
		return nil
	}
	r, err := s.newResident()
	if err != nil {
		return err
	}
	m := &member{key: item.Key, sequence: f.floor, resident: r}
	slot.member = m
	s.learnKey(item, slot)
	if slot.refused() {
		slot.member = nil
		return nil
	}
	f.members[m.key] = m
	delete(f.forgotten, m.key) // its next iterate replaces the old one in the sink
	f.reside(m, m.resident)
	f.list(m)
	return nil
}

func (s *Shard) newResident() (*resident, error) {
	f := s.fleet
	r := &resident{lane: f.dealLane()}
	template, err := f.template(r.lane, s.source.Schema())
	if err != nil {
		return nil, err
	}
	r.Model = template.Sibling()
	if f.options.Init != nil {
		err = r.Model.Init(f.options.Init)
	}
	return r, cmp.Or(err, r.watch(&s.options, s.source.Schema()))
}

// RefuseFurtherKey is the refusal of a key that would take a fleet beyond its limit.
func RefuseFurtherKey(key string, limit int) *ingest.Refusal {
	return &ingest.Refusal{Reason: TooManyKeys, Message: fmt.Sprintf("key %q gets no model, since there are %d, as many as --max-keys allows", key, limit)}
}

// learnKey runs in the key's lane, and changes only the slot and its member.
func (s *Shard) learnKey(item *ingest.Item, slot *slot) {
	r := slot.member.resident
	if !slot.refused() {
		if err := r.add(item); err != nil {
			slot.refusal = &ingest.Refusal{Reason: reasonOf(err), Message: fmt.Sprintf("key %q: %v", item.Key, err)}
		} else if r.monitor != nil {
			slot.score = r.judge(item)
		}
	}
	if slot.refused() && s.options.StopAtRefusal {
		return
	}
	r.unsaved, r.undescribed = true, true
	if slot.refused() {
		r.rejected++
	} else if every := s.options.ExactEvery; every > 0 && r.samples()%every == 0 {
		slot.exact = slot.member.describe() == nil // the next full snapshot reports a failure
	}
}

// settle counts an item that has been learned or refused. It is called in the source's order.
func (s *Shard) settle(item *ingest.Item, slot *slot) error {
	if slot.refused() {
		return s.refuse(item.Record, slot.refusal.Reason, slot.refusal.Message)
	}
	s.keepScore(slot.score)
	s.step.Accepted++
	s.state.fleetSamples++
	s.exactDue = s.exactDue || slot.exact
	return nil
}
