package sink_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

func subscribe(t *testing.T, cluster *kafkatest.Cluster, topic string, options sink.SubscribeOptions) *sink.Subscriber {
	t.Helper()
	subscriber, err := sink.Subscribe(patiently(t), cluster.Config(), topic, options)
	must(t, err)
	t.Cleanup(func() { must(t, subscriber.Close()) })
	return subscriber
}

func publish(t *testing.T, cluster *kafkatest.Cluster, topic, name string, sequences ...uint64) {
	t.Helper()
	for _, sequence := range sequences {
		cluster.ProduceRecords(&kgo.Record{Topic: topic, Key: []byte(name), Value: []byte(encoded(t, small(name, sequence)))})
	}
}

func label(it *iterate.Iterate) string {
	if it == nil {
		return "nothing"
	}
	return fmt.Sprint(it.Name, it.Sequence)
}

func awaitLatest(cluster *kafkatest.Cluster, subscriber *sink.Subscriber, want string) {
	cluster.Await(want, func() bool { return label(subscriber.Latest()) == want })
}

func TestRepeatsStaleIteratesAndRubbishAreDropped(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(1)
	publish(t, cluster, topic, "a", 1, 2, 3, 2)
	core, logs := observer.New(zap.WarnLevel)
	var seen []string
	subscriber := subscribe(t, cluster, topic, sink.SubscribeOptions{
		Name: "a", Logger: zap.New(core), OnIterate: func(it *iterate.Iterate) { seen = append(seen, label(it)) },
	})
	publish(t, cluster, topic, "a", 3, 4, 4, 1)
	publish(t, cluster, topic, "b", 50)
	cluster.ProduceRecords(&kgo.Record{Topic: topic, Key: []byte("a"), Value: []byte("[1]")}, &kgo.Record{Topic: topic, Key: []byte("a")})
	cluster.Produce(topic, 0, encoded(t, small("b", 51)), encoded(t, small("a", 6)))
	awaitLatest(cluster, subscriber, "a6")
	must(t, subscriber.Close())
	if !slices.Equal(seen, []string{"a3", "a4", "a6"}) || logs.FilterMessageSnippet("not an iterate").Len() != 1 {
		t.Errorf("saw %v; logged %v", seen, logs.All())
	}
}

func TestEachModelsNewestIsFoundAtTheStart(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(2)
	publish(t, cluster, topic, "quiet", 1, 2)
	for sequence := range uint64(60) {
		publish(t, cluster, topic, "busy", sequence+1)
	}
	for name, want := range map[string]string{"quiet": "quiet2", "busy": "busy60", "": "busy60", "absent": "nothing"} {
		subscriber := subscribe(t, cluster, topic, sink.SubscribeOptions{Name: name})
		if got := label(subscriber.Latest()); got != want {
			t.Errorf("following %q gave %s", name, got)
		}
		if names := subscriber.Names(); name == "" && !slices.Equal(names, []string{"busy", "quiet"}) {
			t.Errorf("names %q", names)
		}
	}
}

func TestHistoryIsNotRead(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Fake(t)
	topic := cluster.Topic(1)
	publish(t, cluster, topic, "a", slices.Repeat([]uint64{1}, 40)...)
	early := cluster.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(request kmsg.Request) bool {
		return request.(*kmsg.FetchRequest).Topics[0].Partitions[0].FetchOffset < 30
	}})
	if got := subscribe(t, cluster, topic, sink.SubscribeOptions{Name: "a"}).Latest(); got == nil || early.Hits() > 0 {
		t.Errorf("holds %s after %d fetches from far back", label(got), early.Hits())
	}
}

func TestConcurrentWaitersOnlyMoveForward(t *testing.T) {
	t.Parallel()
	cluster, ctx := kafkatest.New(t), patiently(t)
	topic := cluster.Topic(1)
	subscriber := subscribe(t, cluster, topic, sink.SubscribeOptions{})
	const last = 30
	var waiters sync.WaitGroup
	for range 4 {
		waiters.Go(func() {
			for seen := (*iterate.Iterate)(nil); seen == nil || seen.Sequence < last; {
				next, err := subscriber.Wait(ctx, seen)
				if err != nil || seen != nil && next.Sequence <= seen.Sequence {
					t.Errorf("after %s: %s, %v", label(seen), label(next), err)
					return
				}
				seen = next
			}
		})
	}
	for sequence := range uint64(last) {
		publish(t, cluster, topic, "a", sequence+1, sequence/2+1)
	}
	waiters.Wait()
	must(t, subscriber.Close())
	if _, err := subscriber.Wait(ctx, subscriber.Latest()); !errors.Is(err, sink.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestATopicCreatedAgainCountsAfresh(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.New(t)
	topic := cluster.Topic(1)
	publish(t, cluster, topic, "a", 40)
	subscriber := subscribe(t, cluster, topic, sink.SubscribeOptions{Name: "a"})
	cluster.DeleteTopic(topic)
	cluster.CreateTopic(topic, 1)
	publish(t, cluster, topic, "a", 1)
	awaitLatest(cluster, subscriber, "a1")
}

func TestHealthAndWaitTellOfFaults(t *testing.T) {
	t.Parallel()
	cluster, ctx := kafkatest.Fake(t), patiently(t)
	_, err := sink.Subscribe(ctx, cluster.Config(), "absent", sink.SubscribeOptions{})
	expectError(t, err, `topic "absent" does not exist`)

	passing := cluster.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: kerr.KafkaStorageError, Count: -1})
	subscriber := subscribe(t, cluster, cluster.Topic(1), sink.SubscribeOptions{})
	cluster.Await("an outage", func() bool { return subscriber.Health() != nil })
	cluster.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	passing.Remove()
	_, err = subscriber.Wait(ctx, nil)
	expectError(t, err, "authorization")
	expectError(t, subscriber.Health(), "authorization")
}
