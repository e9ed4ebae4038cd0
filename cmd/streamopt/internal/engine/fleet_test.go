package engine

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/streamopt/streamopt/ingest"
)

// A calmFleet does each task of a shard at once.
type calmFleet struct {
	t       *testing.T
	shard   *Shard
	records map[string]Record
	// loaded, saved and published list the keys since the last call of feed.
	loaded, saved, published []string
}

func newCalmFleet(t *testing.T, limits Limits) *calmFleet {
	start, err := RestoreFleet("m", FleetOptions{
		Spec: testSpec, Spread: inOrder, Prepare: func(*ingest.Schema) (Limits, error) { return limits, nil },
	}, nil, nil)
	must(t, err)
	return &calmFleet{t: t, shard: New(Options{Name: "m", Checkpoints: true}, start, fileSource{}), records: map[string]Record{}}
}

// feed gives each key a sample, and ticks.
func (c *calmFleet) feed(keys ...int) {
	c.loaded, c.saved, c.published = nil, nil, nil
	for _, key := range keys {
		items := itemsOf(samples[:1])
		items[0].Key = strconv.Itoa(key)
		for used := 0; used == 0; c.work() {
			step, err := c.shard.Step(items, used)
			must(c.t, err)
			used = step.Used
		}
	}
	c.shard.Tick()
	c.work()
}

func (c *calmFleet) work() {
	for task := c.shard.Ready(); task != nil; task = c.shard.Ready() {
		switch task := task.(type) {
		case *Load:
			c.loaded = append(c.loaded, task.Stored...)
			must(c.t, task.Decode([]Record{c.records[task.Stored[0]]}))
		case *Snapshot:
			must(c.t, task.Encode(time.Unix(int64(task.sequence), 0), func() error { return nil }))
		case *SaveFleet:
			for _, r := range task.Changes.Records {
				c.records[r.Key], c.saved = r, append(c.saved, r.Key)
			}
		case *Publish:
			for _, it := range task.Iterates {
				c.published = append(c.published, it.Key)
			}
		}
		c.shard.Advance(task)
	}
}

func TestIdleModelsLeaveMemoryAndCostASaveNothing(t *testing.T) {
	const keys, resident = 200, 20
	c := newCalmFleet(t, Limits{Keys: keys, Resident: resident})
	var all []int
	for key := range keys {
		all = append(all, key)
	}
	c.feed(all...) // no tick comes in time to make room
	if n := len(c.shard.fleet.residents); n > resident || len(c.records) != keys {
		t.Fatalf("%d models are in memory, and %d in the store", n, len(c.records))
	}
	c.feed(0, 199)
	if both := []string{"0", "199"}; !slices.Equal(c.loaded, both[:1]) || !slices.Equal(c.saved, both) || !slices.Equal(c.published, both) {
		t.Errorf("loaded %q, saved %q and published %q", c.loaded, c.saved, c.published)
	}
	if c.feed(); len(c.saved)+len(c.published) > 0 {
		t.Errorf("an idle fleet saved %q and published %q", c.saved, c.published)
	}
}
