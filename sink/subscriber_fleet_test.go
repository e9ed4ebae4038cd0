package sink_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

// keyRecord makes the record of a key's iterate, or with sequence 0 its tombstone.
func keyRecord(t *testing.T, topic, fleet, key string, sequence uint64) *kgo.Record {
	t.Helper()
	it := small(fleet+"/"+key, sequence)
	it.Key = key
	record := &kgo.Record{Topic: topic, Key: []byte(it.Name)}
	if sequence > 0 {
		record.Value = []byte(encoded(t, it))
	}
	return record
}

func labels(iterates []*iterate.Iterate) string {
	var all []string
	for _, it := range iterates {
		all = append(all, label(it))
	}
	return strings.Join(all, " ")
}

func TestAFleetOrOneOfItsKeysIsChosen(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(1)
	record := func(fleet, key string, sequence uint64) *kgo.Record { return keyRecord(t, topic, fleet, key, sequence) }
	cluster.ProduceRecords(record("p", "gone", 5), record("p", "back", 7), record("p", "b", 1), record("p", "b", 3), record("p", "b", 2))
	publish(t, cluster, topic, "p/single", 4)
	cluster.ProduceRecords(record("q", "b", 6), record("p", "a/b", 2), record("p", "gone", 0), record("p", "back", 0), record("p", "back", 8))
	for _, c := range []struct{ name, key, want string }{
		{"", "", "p/a/b2 p/b3 p/back8 p/single4 q/b6"},
		{"p", "", "p/a/b2 p/b3 p/back8"},
		{"p", "b", "p/b3"},
		{"p/b", "", "p/b3"},
		{"", "b", "p/b3 q/b6"},
		{"", "a/b", "p/a/b2"},
		{"p/a", "b", ""},
		{"p", "gone", ""},
		{"p", "single", ""},
	} {
		if got := labels(subscribe(t, cluster, topic, sink.SubscribeOptions{Name: c.name, Key: c.key}).Models()); got != c.want {
			t.Errorf("name %q and key %q gave %q, want %q", c.name, c.key, got, c.want)
		}
	}
}

func TestATombstoneForgetsAKeyUntilItReturns(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(1)
	cluster.ProduceRecords(keyRecord(t, topic, "p", "a", 1), keyRecord(t, topic, "p", "b", 2))
	var forgotten []*iterate.Iterate
	subscriber := subscribe(t, cluster, topic, sink.SubscribeOptions{
		Name: "p", OnForget: func(last *iterate.Iterate) { forgotten = append(forgotten, last) },
	})
	cluster.ProduceRecords(keyRecord(t, topic, "p", "never", 0), keyRecord(t, topic, "p", "b", 0))
	cluster.Await("b to be forgotten", func() bool { return subscriber.ForKey("b") == nil })
	if names := subscriber.Names(); !slices.Equal(names, []string{"p/a"}) || label(subscriber.ForKey("a")) != "p/a1" || subscriber.Latest() == nil {
		t.Errorf("holds %q, and the latest is %s", names, label(subscriber.Latest()))
	}
	cluster.ProduceRecords(keyRecord(t, topic, "p", "b", 3))
	cluster.Await("b to return", func() bool { return label(subscriber.ForKey("b")) == "p/b3" })
	must(t, subscriber.Close())
	if got := labels(forgotten); got != "p/b2" {
		t.Errorf("forgot %q", got)
	}
}

func TestAnIdleKeyIsFoundBehindAllTheOthers(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(1)
	cluster.ProduceRecords(keyRecord(t, topic, "p", "idle", 1))
	// The last 64 records are more than a search without a name otherwise reads.
	padding := `,"padding":"` + strings.Repeat("x", 600<<10) + `"}`
	for sequence := range uint64(64) {
		record := keyRecord(t, topic, "p", fmt.Sprint(sequence%2), sequence+1)
		record.Value = append(record.Value[:len(record.Value)-1], padding...)
		cluster.ProduceRecords(record)
	}
	for _, key := range []string{"", "idle"} {
		if got := label(subscribe(t, cluster, topic, sink.SubscribeOptions{Key: key}).ForKey("idle")); got != "p/idle1" {
			t.Errorf("following the key %q gave %s", key, got)
		}
	}
}
