package kafkaconn_test

import (
	"context"
	"errors"
	"maps"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// useEveryRequest makes each kind of request that does not need node 0.
func (r *rig) useEveryRequest(topic string) {
	r.t.Helper()
	writer, err := r.client.NewWriter(r.ctx, topic, &kafkaconn.TopicSpec{})
	must(r.t, err)
	must(r.t, writer.Write(r.ctx, messages("x")...))
	r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(0, "x")
	group := r.Name("group")
	for r.Fake.CoordinatorFor(group) == 0 {
		group = r.Name("group")
	}
	must(r.t, r.client.Commit(r.ctx, group, topic, kafkaconn.Offsets{0: 1}))
}

func TestABrokerThatHangsIsPassedOver(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Fake(t, kfake.NumBrokers(3), kfake.SeedTopics(1, "topic"))
	must(t, cluster.Fake.MoveTopicPartition("topic", 0, 1))
	established := connectWith(t, cluster, kafkaconn.Config{Brokers: cluster.Fake.ListenAddrs()[:1]})
	var unanswered atomic.Int64
	cluster.Fake.Control(func(kmsg.Request) (kmsg.Response, error, bool) {
		cluster.Fake.KeepControl()
		hangs := cluster.Fake.CurrentNode() == 0
		if hangs {
			unanswered.Add(1)
		}
		return nil, nil, hangs
	})
	// Waiting for the broker would take at least the 10 s in which a dial gives up.
	ctx, cancel := context.WithTimeout(t.Context(), 9*time.Second)
	defer cancel()
	established.ctx = ctx
	established.useEveryRequest("topic")
	fresh, err := kafkaconn.Connect(ctx, cluster.Config(), nil)
	must(t, err)
	fresh.Close()
	if unanswered.Load() < 2 {
		t.Errorf("the broker that hangs got %d requests", unanswered.Load())
	}
}

func TestDiscoveredBrokersServeWhenTheGivenOneIsGone(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Fake(t, kfake.NumBrokers(3))
	r := connectWith(t, cluster, kafkaconn.Config{Brokers: cluster.Fake.ListenAddrs()[:1]})
	must(t, r.Fake.RemoveNode(0))
	r.useEveryRequest("created")
}

// deny makes brokers say that they know no topic while the condition holds.
func (r *rig) deny(topic string, condition func() bool) {
	r.Fake.Fault(kfake.Fault{
		Keys: []kmsg.Key{kmsg.Metadata}, Topic: topic, Err: kerr.UnknownTopicOrPartition, Count: -1,
		When: func(kmsg.Request) bool { return condition() },
	})
}

func TestATopicIsGivenTimeToReachTheMetadata(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.SeedTopics(2, "late")))
	appears := time.Now().Add(3 * time.Second)
	r.deny("late", func() bool { return time.Now().Before(appears) })
	topic, err := r.client.Topic(r.ctx, "late")
	if err != nil || topic.Partitions() != 2 {
		t.Errorf("%d partitions, %v", topic.Partitions(), err)
	}
}

func TestATopicJustCreatedIsGivenLonger(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	_, err := r.client.EnsureTopic(r.ctx, "new", kafkaconn.TopicSpec{})
	must(t, err)
	appears := time.Now().Add(6 * time.Second)
	r.deny("new", func() bool { return time.Now().Before(appears) })
	_, err = r.client.Topic(r.ctx, "new")
	must(t, err)
}

func TestOneStaleBrokerDoesNotHideATopic(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.NumBrokers(2), kfake.SeedTopics(1, "topic")))
	stale := r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Metadata}, Topic: "topic", Nodes: []int32{0}, Err: kerr.UnknownTopicOrPartition, Count: -1})
	_, err := r.client.Topic(r.ctx, "topic")
	if err != nil || stale.Hits() == 0 {
		t.Errorf("%v after %d denials", err, stale.Hits())
	}
}

func TestSpansComeWithoutThePartitionThatFails(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(3)
	r.Produce(topic, 2, "a", "b", "c")
	r.DeleteRecords(topic, 2, 1)
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.ListOffsets}, Partitions: []int32{1}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	spans, err := r.client.Spans(r.ctx, topic)
	expectError(t, err, "partition 1")
	if want := (map[int32]kafkaconn.Span{0: {}, 2: {Start: 1, End: 3}}); !maps.Equal(spans, want) {
		t.Errorf("spans %v", spans)
	}
}

func TestHiddenSettingsAreAnErrorOfTheirOwn(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.SeedTopics(1, "topic")))
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.DescribeConfigs}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	if _, err := r.client.TopicSettings(r.ctx, "topic"); !errors.Is(err, kafkaconn.ErrSettingsHidden) {
		t.Errorf("got %v", err)
	}
}

func TestCommitsClaimNoLeaderEpoch(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.SeedTopics(1, "topic")))
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.OffsetCommit}, Err: kerr.InvalidRequest, Count: -1, When: func(request kmsg.Request) bool {
		return request.(*kmsg.OffsetCommitRequest).Topics[0].Partitions[0].LeaderEpoch != -1
	}})
	must(t, r.client.Commit(r.ctx, "group", "topic", kafkaconn.Offsets{0: 1}))
}

func TestAPartitionThatTheBrokerLeavesOutGetsNoOffset(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(2)
	r.Fake.ControlKey(int16(kmsg.ListOffsets), func(request kmsg.Request) (kmsg.Response, error, bool) {
		r.Fake.KeepControl()
		response := request.ResponseKind().(*kmsg.ListOffsetsResponse)
		response.Topics = []kmsg.ListOffsetsResponseTopic{{Topic: topic, Partitions: []kmsg.ListOffsetsResponseTopicPartition{{Partition: 1, Offset: 7}}}}
		return response, nil, true
	})
	ctx, cancel := context.WithCancel(r.ctx)
	failed := make(chan error, 1)
	go func() {
		spans, err := r.client.Spans(ctx, topic)
		if _, invented := spans[0]; invented {
			t.Errorf("spans %v", spans)
		}
		failed <- err
	}()
	r.awaitLog("listing the offsets")
	cancel()
	expectError(t, <-failed, "malformed response")
}
