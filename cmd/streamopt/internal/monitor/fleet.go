package monitor

import (
	"iter"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

const (
	// fleetPoints is how many points of each chart a fleet's keys keep between
	// them, so that a small fleet has whole charts and a huge one costs little.
	fleetPoints = 100_000
	// fewestPoints is the share of a key however large the fleet.
	fewestPoints = 2
	// watchedFor is how long a key keeps whole charts after the page asked for it.
	watchedFor = 10 * time.Minute
	// scanStride is how many keys a reader visits before it lets the daemon write.
	scanStride = 1024
)

// FleetCounts sums up a fleet, which has a model for each key.
type FleetCounts struct {
	// Keys counts the models that this process has, and Limit is the most it may.
	Keys  int `json:"keys"`
	Limit int `json:"limit"`
	// Forgotten and RegimeChanges count from the start of this process.
	Forgotten     uint64 `json:"forgotten"`
	RegimeChanges uint64 `json:"regime_changes"`
	// Discounted does too. It is nil unless the models are robust, and is replaced, never changed.
	Discounted *iterate.Discounted `json:"discounted"`
	// Movement is the largest of any key in the last one to two minutes.
	Movement float64 `json:"-"`
}

// fleet is the part of a Board that only --by uses.
type fleet struct {
	// members is empty unless the board is served.
	members  map[string]*member
	perShard map[int32]int
	movement recentPeak
}

// A member is what the page can show of one key.
type member struct {
	// row has the figures of latest at hand, which makes listing a large fleet
	// several times faster. Its Movement is that iterate's own.
	row      keyRow
	movement recentPeak
	// alarms counts those that are open.
	alarms int
	// latest is nil for a key that was scored before its first iterate.
	latest  *iterate.Iterate
	history history
	levels  levels
	// watched is when the page last asked for this key.
	watched time.Time
}

func (m *member) update(it *iterate.Iterate) {
	m.latest = it
	m.row.Updated, m.row.Samples, m.row.Rank = it.Time, it.Samples, it.Rank
	m.row.Fit, m.row.Movement = explained(it), it.Movement
	if it.Problem == iterate.Karcher {
		m.row.Fit = it.Loss
	}
}

// Feature lets one key's model stand for the fleet wherever no key is chosen.
func (b *Board) Feature(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Featured = key
}

// SetKeyLimit records the most models that the fleet may have.
func (b *Board) SetKeyLimit(limit int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Fleet.Limit = limit
}

// SetKeys records how many models a shard has. A single daemon's shard is 0, and
// in a group a shard has its partition's number.
func (b *Board) SetKeys(shard int32, keys int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Fleet.Keys += keys - b.fleet.perShard[shard]
	b.fleet.perShard[shard] = keys
}

// Forgotten records that the models of these keys were dropped for being idle.
func (b *Board) Forgotten(keys ...string) {
	b.Released(keys...)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Fleet.Forgotten += uint64(len(keys))
}

// Released stops showing keys, and their open alarms, that this process no longer has.
func (b *Board) Released(keys ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	inAlarm := false
	for _, key := range keys {
		if m := b.fleet.members[key]; m != nil {
			inAlarm = inAlarm || m.alarms > 0
			delete(b.fleet.members, key)
		}
	}
	if inAlarm {
		b.dropAlarms(func(alarm *shownAlarm) bool { return b.fleet.members[alarm.Key] == nil })
	}
}

// member finds or adds a key's entry. It returns nil outside a fleet, and when
// nobody can look at the board.
func (b *Board) member(key string) *member {
	if key == "" || !b.state.Served {
		return nil
	}
	m := b.fleet.members[key]
	if m == nil {
		m = &member{row: keyRow{Key: key}}
		b.fleet.members[key] = m
	}
	return m
}

// latestOf returns a key's newest iterate, or nil.
func (b *Board) latestOf(key string) *iterate.Iterate {
	b.mu.Lock()
	defer b.mu.Unlock()
	if m := b.fleet.members[key]; m != nil {
		return m.latest
	}
	return nil
}

// showFleet puts a batch of iterates in their keys' charts, and their mean in the fleet's.
func (b *Board) showFleet(now time.Time, batch []*iterate.Iterate) {
	for _, it := range batch {
		point := newPoint(now, it)
		if m := b.member(it.Key); m != nil {
			b.state.Fleet.countDiscounted(m.latest, it)
			// Every model swings about until it has seen enough samples to have limits.
			if m.latest != nil && m.latest.Limits != nil {
				m.movement.add(now, it.Movement)
			}
			m.update(it)
			m.history.add(point, b.fleet.pointsFor(m, now))
		}
		if it.RegimeChange {
			b.state.Fleet.RegimeChanges++
		}
		b.fleet.movement.add(now, it.Movement)
		switch b.state.Featured {
		case it.Key:
			b.state.Latest = it
			b.state.History.add(point, keptPoints)
		case "":
			// Among many keys, some model's change of regime or rank would mark every point.
			point.RegimeChange, point.Rank, point.models = false, 0, 1
			b.state.History.add(point, keptPoints)
		}
	}
}

// countDiscounted adds what a key discounted between two iterates. The first may be nil.
func (c *FleetCounts) countDiscounted(previous, it *iterate.Iterate) {
	if it.Discounted == nil {
		return
	}
	var before, total iterate.Discounted
	if previous != nil && previous.Discounted != nil {
		before = *previous.Discounted
	}
	if c.Discounted != nil {
		total = *c.Discounted
	}
	total.Samples += growth(before.Samples, it.Discounted.Samples)
	total.Cells += growth(before.Cells, it.Discounted.Cells)
	c.Discounted = &total
}

// pointsFor is how long a key's charts may be.
func (f *fleet) pointsFor(m *member, now time.Time) int {
	if now.Sub(m.watched) < watchedFor {
		return keptPoints
	}
	return min(max(fleetPoints/len(f.members), fewestPoints), keptPoints)
}

// scan yields a map's values under the board's lock, which it gives up now and
// then so that the daemon does not wait for a reader of a large fleet.
func scan[Key comparable, Value any](b *Board, values map[Key]Value) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		b.mu.Lock()
		defer b.mu.Unlock()
		visited := 0
		for _, value := range values {
			if !yield(value) {
				return
			}
			if visited++; visited%scanStride == 0 {
				b.mu.Unlock()
				b.mu.Lock()
			}
		}
	}
}
