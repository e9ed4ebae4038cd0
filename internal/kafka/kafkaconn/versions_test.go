package kafkaconn_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func brokerUpTo(t *testing.T, newest map[kmsg.Key]int16) *kafkatest.Cluster {
	versions := kversion.Stable()
	for key, version := range newest {
		versions.SetMaxKeyVersion(int16(key), version)
	}
	return kafkatest.Fake(t, kfake.MaxVersions(versions))
}

func TestEveryVersionOfFetchLeavesOutAbortedRecords(t *testing.T) {
	t.Parallel()
	for version := int16(4); version <= 13; version++ {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			t.Parallel()
			r := connect(t, brokerUpTo(t, map[kmsg.Key]int16{kmsg.Fetch: version}))
			topic, producer := r.Topic(2), r.Transactional()
			r.Produce(topic, 0, "before")
			producer.Produce(topic, 0, "aborted")
			producer.Abort()
			r.Produce(topic, 0, "after")
			r.Produce(topic, 1, "other")
			producer.Produce(topic, 1, "open")
			got := r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(0, "before", "after").expect(1, "other")
			expectOffsets(t, got.Ends(), kafkaconn.Offsets{0: 4, 1: 1})
		})
	}
}

// Azure Event Hubs has been seen to offer the versions of Kafka 1.0.
func TestTheProtocolOfKafka1IsEnough(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.MaxVersions(kversion.V1_0_0()), kfake.NumBrokers(2)))
	var replication []int16
	r.Fake.ControlKey(int16(kmsg.CreateTopics), func(request kmsg.Request) (kmsg.Response, error, bool) {
		replication = append(replication, request.(*kmsg.CreateTopicsRequest).Topics[0].ReplicationFactor)
		return nil, nil, false
	})
	r.useEveryRequest("created")
	if !slices.Equal(slices.Compact(replication), []int16{2}) {
		t.Errorf("asked two brokers for %v replicas", replication)
	}
}

func TestABrokerThatIsTooOldIsRefused(t *testing.T) {
	t.Parallel()
	for key, version := range map[kmsg.Key]int16{kmsg.Fetch: 3, kmsg.Metadata: 3, kmsg.ListOffsets: 1} {
		cluster := brokerUpTo(t, map[kmsg.Key]int16{key: version})
		must(t, cluster.Fake.CreateTopic("topic", 1, nil))
		client, err := kafkaconn.Connect(patiently(t), cluster.Config(), nil)
		if err == nil {
			_, err = client.Spans(patiently(t), "topic")
			client.Close()
		}
		expectError(t, err, fmt.Sprintf("of %s requests, only up to %d", key.Name(), version), "too old", "Kafka 1.0 or later")
	}
}
