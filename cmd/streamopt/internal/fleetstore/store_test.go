package fleetstore

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fleet is what a store should hold: the state of each key.
type fleet map[string][]byte

// change gives each key a state of size bytes that no other save gives it.
func (f fleet) change(sequence uint64, size int, keys ...string) *engine.Changes {
	changes := &engine.Changes{Checkpoint: &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: sequence}}}
	for _, key := range keys {
		f[key] = append(fmt.Appendf(nil, "%s in %d", key, sequence), make([]byte, size)...)
		changes.Records = append(changes.Records, engine.Record{Key: key, Summary: []byte(key), State: bytes.Clone(f[key])})
	}
	return changes
}

func (f fleet) expectIn(t *testing.T, store Store) {
	t.Helper()
	var keys []string
	must(t, store.Scan(func(r engine.Record) error { keys = append(keys, string(r.Summary)); return nil }))
	if slices.Sort(keys); !slices.Equal(keys, slices.Sorted(maps.Keys(f))) {
		t.Fatalf("the store has the keys %q, want %q", keys, slices.Sorted(maps.Keys(f)))
	}
	records, err := store.Get(keys...)
	must(t, err)
	for _, r := range records {
		if !bytes.Equal(r.State, f[r.Key]) {
			t.Fatalf("the state is %.20q, want %.20q", r.State, f[r.Key])
		}
	}
}

func loaded[S Store](t *testing.T, store S, sequence uint64) S {
	t.Helper()
	c, err := store.Load(t.Context())
	if must(t, err); c == nil && sequence > 0 || c != nil && c.Sequence != sequence {
		t.Fatalf("loaded %+v, want sequence %d", c, sequence)
	}
	return store
}

func openTopic(t *testing.T, kafka *kafkatest.Cluster, name string) *Topic {
	store, closer, err := OpenTopic(t.Context(), kafka.Config(), name, "plant/7", zap.NewNop())
	must(t, err)
	t.Cleanup(func() { _ = closer() })
	return store
}

func TestAStoreHoldsTheLastStateOfEachKey(t *testing.T) {
	kafka, dir := kafkatest.New(t), t.TempDir()
	name := kafka.Name("checkpoints")
	for kind, open := range map[string]func() Store{
		"file":  func() Store { return InDirectory(dir) },
		"topic": func() Store { return openTopic(t, kafka, name) },
	} {
		t.Run(kind, func(t *testing.T) {
			random, want, store := rand.New(rand.NewPCG(1, 1)), fleet{}, loaded(t, open(), 0)
			for sequence := uint64(1); sequence <= 100; sequence++ {
				var keys []string
				for _, number := range random.Perm(300)[:1+random.IntN(6)] {
					keys = append(keys, fmt.Sprint("a/+.é", number))
				}
				changes := want.change(sequence, 100, keys[1:]...)
				changes.Forgotten = keys[:1]
				delete(want, keys[0])
				for range 1 + random.IntN(2) { // as after an answer that was lost
					must(t, store.Save(t.Context(), changes))
				}
				if _, err := store.Get(keys[0]); !errors.Is(err, ErrNoKey) {
					t.Fatalf("a forgotten key gives %v", err)
				}
				if sequence%25 == 0 {
					store = loaded(t, open(), sequence)
				}
				want.expectIn(t, store)
			}
			if topic, inTopic := store.(*Topic); inTopic && len(topic.segments) > maxSmallSegments+1 {
				t.Errorf("the manifest lists %d segments", len(topic.segments))
			}
		})
	}
}

// written returns the bytes of a topic's records, and of those that compaction would keep.
func written(kafka *kafkatest.Cluster, name string) (all, kept int) {
	last := map[string]int{}
	for _, record := range kafka.Read(name) {
		all += len(record.Value)
		kept += len(record.Value) - last[string(record.Key)]
		last[string(record.Key)] = len(record.Value)
	}
	return all, kept
}

func TestATopicsCostFollowsTheKeysThatChange(t *testing.T) {
	const keys, size, saves, perSave = 200, 30_000, 40, 10
	kafka, random, want := kafkatest.New(t), rand.New(rand.NewPCG(2, 2)), fleet{}
	name := kafka.Name("checkpoints")
	store := loaded(t, openTopic(t, kafka, name), 0)
	for sequence, count := uint64(1), keys; sequence <= 1+saves; sequence, count = sequence+1, perSave {
		var changed []string
		for _, number := range random.Perm(keys)[:count] {
			changed = append(changed, fmt.Sprint(number))
		}
		must(t, store.Save(t.Context(), want.change(sequence, size, changed...)))
	}
	want.expectIn(t, loaded(t, openTopic(t, kafka, name), 1+saves))
	if all, kept := written(kafka, name); all > (keys+2*saves*perSave)*size || kept > 2*keys*size {
		t.Errorf("%d models were written, and %d are kept", all/size, kept/size)
	}
}

func TestOfTwoWritersToATopicOnlyOneSaves(t *testing.T) {
	kafka, want := kafkatest.New(t), fleet{}
	name := kafka.Name("checkpoints")
	former := loaded(t, openTopic(t, kafka, name), 0)
	must(t, former.Save(t.Context(), want.change(1, 10, "a", "b")))
	present := loaded(t, openTopic(t, kafka, name), 1)
	for sequence := uint64(2); sequence <= 3; sequence++ { // the former owner wakes level, and then behind
		must(t, present.Save(t.Context(), want.change(sequence, 10, "b")))
		if err := former.Save(t.Context(), fleet{}.change(2, 10, "a", "c")); !errors.Is(err, ErrOvertaken) {
			t.Fatalf("the former owner's save gave %v", err)
		}
		want.expectIn(t, loaded(t, openTopic(t, kafka, name), sequence))
	}
	must(t, present.Save(t.Context(), want.change(4, 10, "b")))
	if left := loaded(t, openTopic(t, kafka, name), 4).unlisted(); len(left) > 0 {
		t.Errorf("the segments %q are never deleted", left)
	}

	kafka.Configure(name, "cleanup.policy", "delete") // a broker deletes nothing from a topic that is only compacted
	kafka.DeleteRecords(name, 0, int64(len(kafka.Read(name)))-4)
	kafka.Configure(name, "cleanup.policy", "compact")
	if c, err := openTopic(t, kafka, name).Load(t.Context()); !errors.Is(err, compacted.ErrIncomplete) {
		t.Errorf("a topic that has lost models gives %v, %v", c, err)
	}
}

func TestADamagedFileIsNeverMisread(t *testing.T) {
	want, store := fleet{}, InDirectory(t.TempDir())
	must(t, store.Save(t.Context(), want.change(1, 3000, "a", "b", "c")))
	sound, err := os.ReadFile(store.path)
	must(t, err)
	noticed := 0
	for at := 0; at < len(sound); at += 509 {
		flipped := bytes.Clone(sound)
		flipped[at] ^= 0x55
		for _, damaged := range [][]byte{flipped, sound[:at]} {
			must(t, os.WriteFile(store.path, damaged, 0o600))
			_, loadErr := store.Load(t.Context())
			if _, err := store.Get("a", "b", "c"); loadErr != nil || err != nil {
				noticed++
			} else {
				want.expectIn(t, store)
			}
		}
	}
	if noticed < 50 {
		t.Errorf("only %d faults were noticed", noticed)
	}
}
