package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

const (
	uncheckedCompaction = "cannot check that the checkpoint topic is compacted"
	removedCheckpoint   = "by retention or by hand"
	wayOn               = "give another --name"
)

// empty removes every record of some partitions, as retention does in the end.
// It leaves the topic compacted, as someone does who has noticed.
func (k kafkaRun) empty(topic string, partitions ...int32) {
	k.t.Helper()
	k.Configure(topic, "cleanup.policy", "delete")
	for _, partition := range partitions {
		_, end := k.Span(topic, partition)
		k.DeleteRecords(topic, partition, end)
	}
	k.Configure(topic, "cleanup.policy", "compact")
}

func TestARemovedCheckpointStopsADaemon(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.New(t), 1)
	k.Produce(k.topic, 0, driftRows(100, 6)...)
	store := k.Topic(1, "cleanup.policy=compact")
	toEnd := func(flags ...string) result {
		return k.toEnd(append([]string{"--checkpoint-dir", "", "--checkpoint-topic", store}, flags...)...)
	}
	// Each model leaves a different trace of itself.
	models := [][]string{{}, {"--name", "published"}, {"--name", "committed", "--sink-topic", ""}}
	for _, flags := range models {
		toEnd(flags...).expect(0)
	}
	k.empty(store, 0)
	for _, flags := range slices.Concat(models, models[:1]) { // a supervisor's restart must not get past it
		if stopped := toEnd(flags...).expect(1, removedCheckpoint, store, wayOn); stopped.stdout != "" || strings.Contains(stopped.stderr, "beginning a new model") {
			t.Errorf("a new model was begun:\n%s", stopped.stderr)
		}
	}
	toEnd("--name", "another").expect(0, "records have been removed from the checkpoint topic", `"samples":100`)
	toEnd().expect(1, removedCheckpoint)

	k.DeleteTopic(store)
	toEnd().expect(0, "beginning a new model")
}

func TestRemovedCheckpointsStopAGroup(t *testing.T) {
	t.Parallel()
	for name, partitions := range map[string][]int32{"all": {0, 1, 2, 3}, "the shared items": {0}, "all but a state": {0, 1, 2}, "one state": {3}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGroupRun(t, 2)
			for partition := range int32(2) {
				g.Produce(g.topic, partition, driftRows(50, 6)...)
			}
			flags := []string{"--name", "plant"}
			if name != "all" {
				flags = append(flags, "--sink-topic", "") // what is left of the model is evidence enough
			}
			g.toEnd(flags...).expect(0)
			g.empty(g.group+"-checkpoints", partitions...)
			for range 2 {
				g.toEnd(flags...).expect(1, removedCheckpoint, wayOn)
			}
			g.toEnd("--name", "another").expect(0, `"samples":100`)
		})
	}
}

func TestAGroupMakesUpForRemovedReports(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 2)
	g.Produce(g.topic, 0, driftRows(50, 6)...)
	g.toEnd().expect(0)
	g.empty(g.group+"-checkpoints", 1)
	g.Produce(g.topic, 1, driftRows(50, 6)...)
	g.toEnd().expect(0)
	g.expectFinal(100, 0, 50, 50)
}

// kfake moves a partition's first offset when it compacts.
func TestCompactionIsNotTakenForRetention(t *testing.T) {
	t.Parallel()
	g := groupOn(newKafkaRun(t, kafkatest.Fake(t), 2), "6s")
	store := g.Topic(1, "cleanup.policy=compact", "delete.retention.ms=0")
	runs := []func(...string) result{
		func(flags ...string) result { return g.kafkaRun.toEnd(append(flags, "--checkpoint-dir", "")...) },
		func(flags ...string) result { return g.toEnd(append(flags, "--name", "shared")...) },
		func(flags ...string) result { return g.toEnd(append(flags, "--name", "later")...) },
	}
	for round := range runs {
		g.Produce(g.topic, int32(round%2), driftRows(50, 6)...)
		for _, toEnd := range runs[:round+1] {
			if last := toEnd("--checkpoint-topic", store).expect(0).last(); last.Samples != uint64(50*round+50) {
				t.Errorf("%s has %d samples in round %d", last.Name, last.Samples, round)
			}
			g.Fake.Compact()
		}
	}
	if start, _ := g.Span(store, 0); start == 0 {
		t.Error("compaction did not move the first offset")
	}
}

func TestUncheckedCompactionIsWarnedOf(t *testing.T) {
	t.Parallel()
	g := groupOn(newKafkaRun(t, kafkatest.Fake(t), 1), "6s")
	g.Produce(g.topic, 0, driftRows(50, 6)...)
	if log := g.toEnd().expect(0).stderr; strings.Contains(log, uncheckedCompaction) {
		t.Errorf("a needless warning:\n%s", log)
	}
	g.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.DescribeConfigs}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	g.toEnd().expect(0, uncheckedCompaction, "DescribeConfigs")
	g.kafkaRun.toEnd("--checkpoint-dir", "", "--checkpoint-topic", g.Topic(1)).expect(0, uncheckedCompaction)
}
