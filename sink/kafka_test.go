package sink_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

func open(t *testing.T, cluster *kafkatest.Cluster, topic string) *sink.Kafka {
	t.Helper()
	kafka, err := sink.NewKafka(patiently(t), cluster.Config(), topic, nil)
	must(t, err)
	t.Cleanup(func() { must(t, kafka.Close()) })
	return kafka
}

func TestANewTopicIsCompactedAndCarriesALargeIterate(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic, large := cluster.Name("sink"), shaped("wide", 1, 20_000, 20)
	kafka := open(t, cluster, topic)
	must(t, kafka.Check(large))
	must(t, kafka.Publish(patiently(t), large))

	records := cluster.Read(topic)
	if len(records) != 1 || string(records[0].Key) != "wide" || string(records[0].Value) != encoded(t, large) {
		t.Errorf("%d records", len(records))
	}
	if policy := cluster.Setting(topic, "cleanup.policy"); policy != "compact" {
		t.Errorf("cleanup.policy is %q", policy)
	}
	if got := subscribe(t, cluster, topic, sink.SubscribeOptions{}).Latest(); encoded(t, got) != encoded(t, large) {
		t.Error("a subscriber holds another iterate")
	}
}

// The limit that the refusal asks for must be enough for the worst numbers.
func TestATopicTooSmallIsRefusedWithALimitThatWorks(t *testing.T) {
	t.Parallel()
	cluster, ctx := kafkatest.New(t), patiently(t)
	named, mean := shaped("m", 1, 300, 4), shaped("m", 1, 40, 40)
	named.Features = slices.Repeat([]string{strings.Repeat("<", 50)}, 300)
	mean.Problem, mean.Matrix, mean.Components = iterate.Karcher, mean.Components, nil
	for _, it := range []*iterate.Iterate{shaped("m", 1, 3000, 2), named, mean} {
		kafka := open(t, cluster, cluster.Topic(1, "max.message.bytes=20000"))
		refusal := kafka.Check(&iterate.Iterate{Name: it.Name, Problem: it.Problem, Dim: it.Dim, Rank: it.Rank, Features: it.Features})
		expectError(t, refusal, "allows (20000)")
		expectError(t, kafka.Publish(ctx, it), refusal.Error())

		var asked int
		_, advice, _ := strings.Cut(refusal.Error(), "max.message.bytes to ")
		_, err := fmt.Sscan(advice, &asked)
		must(t, err)
		if size := len(encoded(t, it)); asked > size*3/2 {
			t.Errorf("asks for %d bytes to carry %d", asked, size)
		}
		kafka = open(t, cluster, cluster.Topic(1, fmt.Sprint("max.message.bytes=", asked)))
		must(t, kafka.Check(it))
		must(t, kafka.Publish(ctx, it))
	}
}

func TestLastSequenceIsPerName(t *testing.T) {
	t.Parallel()
	cluster, ctx := kafkatest.New(t), patiently(t)
	kafka := open(t, cluster, cluster.Topic(2))
	for _, it := range []*iterate.Iterate{small("a", 6), small("a", 7), small("b", 90)} {
		must(t, kafka.Publish(ctx, it))
	}
	for name, want := range map[string]uint64{"a": 7, "b": 90, "c": 0} {
		if got, err := kafka.LastSequence(ctx, name); got != want || err != nil {
			t.Errorf("%s: %d, %v", name, got, err)
		}
	}
}
