package engine

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/problem"
)

const fleetTopicLength = 24

var fleetKeys = []string{"a", "b", "a/b", "ü"}

// A fleetScenario is a scenario whose records have keys.
type fleetScenario struct {
	scenario
	limits  Limits
	forgets bool
	// admitted holds the keys that come before the limit is reached.
	admitted map[string]bool
	// calmModels caches the stored model of a key's samples between two offsets.
	calmModels map[string][]byte
}

func newFleetScenario(random *rand.Rand) *fleetScenario {
	s := &fleetScenario{
		scenario: scenario{
			options:    Options{Name: "m", KeepRefused: true, Checkpoints: true, Partial: random.IntN(4) == 0},
			storeDelay: 1 << random.IntN(3), sinkDelay: 1 << random.IntN(5), ackEarly: func(Task) bool { return false },
		},
		limits: Limits{Keys: len(fleetKeys), Resident: 1 + random.IntN(len(fleetKeys))}, forgets: random.IntN(2) == 0,
		admitted: map[string]bool{}, calmModels: map[string][]byte{},
	}
	if !s.options.Partial {
		s.options.ExactEvery = []uint64{0, 0, 2, 3}[random.IntN(4)]
	}
	if !s.forgets {
		s.limits.Keys -= random.IntN(2)
	}
	for offset, values := range synth.NewDrift(testDim, 1, 1).Take(fleetTopicLength) {
		item := ingest.Item{Record: &ingest.Record{Place: ingest.Place{Offset: int64(offset)}}, Key: fleetKeys[random.IntN(1+random.IntN(len(fleetKeys)+1))%len(fleetKeys)]}
		switch random.IntN(10) {
		case 0:
			item.Key, item.Refusal = "", &ingest.Refusal{Reason: ingest.BadKey}
		case 1:
			item.Values = []float64{1}
		default:
			item.Values = values
			if len(s.admitted) < s.limits.Keys {
				s.admitted[item.Key] = true
			}
		}
		s.topic = append(s.topic, item)
	}
	return s
}

func (s *fleetScenario) good(item ingest.Item) bool {
	return len(item.Values) == testDim && s.admitted[item.Key]
}

// calmModel returns the stored model that a key's samples give with no shard involved, or nil if there are none.
func (s *fleetScenario) calmModel(key string, from, to int64) []byte {
	id := fmt.Sprint(key, " ", from, " ", to)
	if stored, known := s.calmModels[id]; known {
		return stored
	}
	m, _ := newModel(nil) // a failure here fails every comparison
	for _, item := range s.topic[from:to] {
		if item.Key == key && s.good(item) {
			_ = m.Add(problem.Sample(item.Sample))
			s.calmModels[id], _ = m.MarshalBinary()
		}
	}
	return s.calmModels[id]
}

type numbered struct {
	key      string
	sequence uint64
}

// A fleetWorld is all of a fleet that survives a crash.
type fleetWorld struct {
	*fleetScenario
	clock   time.Time
	letters map[int64]bool
	newest  *checkpoint.Checkpoint
	records map[string]Record
	// since is the offset at which a key was last forgotten, and highest its highest sequence ever.
	since   map[string]int64
	highest map[string]uint64
	// saved and published map an iterate to its number of samples, and sink is the compacted topic.
	saved, published map[numbered]uint64
	sink             map[string]numbered
}

func (w fleetWorld) clone() surroundings {
	w.letters, w.records, w.since, w.highest = maps.Clone(w.letters), maps.Clone(w.records), maps.Clone(w.since), maps.Clone(w.highest)
	w.saved, w.published, w.sink = maps.Clone(w.saved), maps.Clone(w.published), maps.Clone(w.sink)
	return &w
}

// apply does a task, and fails if that breaks the promise.
func (w *fleetWorld) apply(task Task) error {
	switch task := task.(type) {
	case *DeadLetters:
		for _, letter := range task.Letters {
			w.letters[letter.Refusal.Place.Offset] = true
		}
	case *Load:
		var records []Record
		for _, key := range task.Stored {
			records = append(records, w.records[key])
		}
		return task.Decode(records)
	case *Snapshot:
		return task.Encode(w.clock, func() error { return nil })
	case *SaveFleet:
		return w.save(task.Changes, task.publish.Offsets[0])
	case *Publish:
		return w.publish(task)
	}
	return nil
}

func (w *fleetWorld) save(changes *Changes, offset int64) error {
	for _, key := range changes.Forgotten {
		if _, stored := w.records[key]; stored {
			w.since[key] = offset
			delete(w.records, key)
		}
	}
	for _, r := range changes.Records {
		if err := w.put(r, changes.Checkpoint.Sequence); err != nil {
			return err
		}
	}
	var good uint64
	for _, item := range w.topic[:offset] {
		if w.good(item) {
			good++
		} else if !w.letters[item.Record.Place.Offset] {
			return fmt.Errorf("a checkpoint passed offset %d before its dead letter was kept", item.Record.Place.Offset)
		}
	}
	for _, key := range fleetKeys {
		state, _ := decodeLearner(w.records[key].State) // no record gives no model
		if !bytes.Equal(state.model, w.calmModel(key, w.since[key], offset)) {
			return fmt.Errorf("the model of %q at offset %d has not had each record once", key, offset)
		}
	}
	c := changes.Checkpoint
	if c.Samples != good || c.Rejected != uint64(offset)-good || w.newest != nil && c.Sequence != w.newest.Sequence+1 {
		return fmt.Errorf("the checkpoint at offset %d is %+v", offset, c.Mark)
	}
	w.newest = c
	return nil
}

func (w *fleetWorld) put(r Record, snapshot uint64) error {
	w.records[r.Key] = r
	s, err := decodeSummary(r.Summary)
	if err != nil || s.lastIn != snapshot {
		return err
	}
	iterates, err := s.parse(0, w.options.Name)
	for _, it := range iterates {
		if it.Sequence <= w.highest[r.Key] {
			return fmt.Errorf("the sequence of %q goes back to %d", r.Key, it.Sequence)
		}
		w.highest[r.Key], w.saved[numbered{r.Key, it.Sequence}] = it.Sequence, it.Samples
	}
	return err
}

func (w *fleetWorld) publish(p *Publish) error {
	for _, key := range p.Forgotten {
		delete(w.sink, key)
	}
	for _, it := range p.Iterates {
		id := numbered{it.Key, it.Sequence}
		if samples, saved := w.saved[id]; !saved || samples != it.Samples || it.Name != "m/"+it.Key {
			return fmt.Errorf("iterate %v was published before it was saved", id)
		}
		w.sink[it.Key], w.published[id] = id, it.Samples
	}
	return nil
}

// checkEnd is for a world in which a process has read to the end of the topic.
func (w *fleetWorld) checkEnd() error {
	if w.newest == nil || w.newest.Samples+w.newest.Rejected != fleetTopicLength {
		return errors.New("the last checkpoint does not cover the topic")
	}
	for _, key := range fleetKeys {
		var samples uint64
		for _, item := range w.topic[w.since[key]:] {
			if item.Key == key && w.good(item) {
				samples++
			}
		}
		if got := w.published[w.sink[key]]; got != samples {
			return fmt.Errorf("the last word on %q never reached the sink, which has %d samples for %d", key, got, samples)
		}
		var counts []uint64
		for id, n := range w.published {
			if id.key == key {
				counts = append(counts, n)
			}
		}
		for every, n := w.options.ExactEvery, uint64(1); every > 0 && n*every <= samples; n++ {
			if !slices.Contains(counts, n*every) {
				return fmt.Errorf("the iterate of %d samples of %q never reached the sink", n*every, key)
			}
		}
	}
	return nil
}

// start resumes a process, which serves as the driver of reading and as the source.
func (w *fleetWorld) start(random *rand.Rand) (*process, error) {
	start, err := RestoreFleet(w.options.Name, FleetOptions{
		Spec: testSpec, Prepare: func(*ingest.Schema) (Limits, error) { return w.limits, nil },
		Spread: func(jobs int, do func(int)) {
			for _, job := range random.Perm(jobs) {
				do(job)
			}
		},
	}, w.newest, func(visit func(Record) error) (err error) {
		for _, key := range slices.Sorted(maps.Keys(w.records)) {
			err = errors.Join(err, visit(w.records[key]))
		}
		return err
	})
	p := &process{world: &world{scenario: &w.scenario}, random: random, offset: int(start.Place.Offsets[0])}
	p.applyTask = func(r *running) error { return w.apply(r.task) }
	p.beforeTick = func() {
		if w.clock = w.clock.Add(time.Second); w.forgets {
			start.Fleet.Forget(w.clock.Add(-time.Duration(random.IntN(4)) * time.Second))
		}
	}
	p.shard = New(w.options, start, p)
	return p, err
}

// simulateFleets is simulate for fleets. Since they take more steps, a crash comes before one in a few.
func simulateFleets(seeds uint64, change func(*scenario)) (schedules int, err error) {
	return crashThroughout(seeds, 8, func(random *rand.Rand) surroundings {
		w := &fleetWorld{
			fleetScenario: newFleetScenario(random), clock: time.Unix(1e9, 0), letters: map[int64]bool{}, records: map[string]Record{},
			since: map[string]int64{}, highest: map[string]uint64{}, saved: map[numbered]uint64{}, published: map[numbered]uint64{}, sink: map[string]numbered{},
		}
		change(&w.scenario)
		return w
	})
}

const simulatedFleets = 60

func TestEachRecordOfAFleetCountsOnceWhereverTheCrashComes(t *testing.T) {
	schedules, err := simulateFleets(simulatedFleets, func(*scenario) {})
	must(t, err)
	if t.Log(schedules, "schedules"); schedules < 300 {
		t.Errorf("only %d schedules were tried", schedules)
	}
}

func TestTheSimulationOfFleetsNoticesABrokenOrder(t *testing.T) {
	for want, ackEarly := range map[string]func(Task) bool{
		"before its dead letter was kept": is[*DeadLetters],
		"never reached the sink":          is[*Publish],
	} {
		_, err := simulateFleets(simulatedFleets, func(s *scenario) { s.ackEarly = ackEarly })
		if t.Log(err); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
