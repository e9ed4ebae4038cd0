package kafkaconn_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func messages(values ...string) []kafkaconn.Message {
	all := make([]kafkaconn.Message, len(values))
	for i, value := range values {
		all[i].Value = []byte(value)
	}
	return all
}

func values(records []*kgo.Record) []string {
	all := make([]string, len(records))
	for i, record := range records {
		all[i] = string(record.Value)
	}
	return all
}

func TestWritesReachAnIndependentClient(t *testing.T) {
	t.Parallel()
	for age, cluster := range brokerAges {
		t.Run(age, func(t *testing.T) {
			t.Parallel()
			r := connect(t, cluster(t))
			topic, stamp := r.Name("created"), time.Now().Add(-time.Minute).Truncate(time.Millisecond)
			writer, err := r.client.NewWriter(r.ctx, topic, &kafkaconn.TopicSpec{Partitions: 5})
			must(t, err)
			all := messages(numbered(0, 100)...)
			for i := range all[:50] {
				all[i].Key, all[i].Time = fmt.Append(nil, "key", i), stamp
			}
			must(t, writer.Write(r.ctx, all...))

			java, keyless := kgo.StickyKeyPartitioner(nil).ForTopic(topic), [5]int{}
			records := r.Read(topic)
			for _, record := range records {
				if record.Key == nil {
					keyless[record.Partition]++
				} else if int(record.Partition) != java.Partition(record, 5) || !record.Timestamp.Equal(stamp) {
					t.Errorf("%s is in partition %d with time %v", record.Key, record.Partition, record.Timestamp)
				}
			}
			if !slices.Equal(slices.Sorted(slices.Values(values(records))), numbered(0, 100)) || keyless != [5]int{10, 10, 10, 10, 10} {
				t.Errorf("%d records; those without keys went %v", len(records), keyless)
			}
		})
	}
}

func TestWritesFitTheTopicsLimit(t *testing.T) {
	t.Parallel()
	hidden := kafkatest.Fake(t)
	hidden.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.DescribeConfigs}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	for limit, cluster := range map[int]*kafkatest.Cluster{2000: kafkatest.New(t), 0: hidden} {
		r := connect(t, cluster)
		topic := r.Topic(1, "max.message.bytes=2000")
		writer, err := r.client.NewWriter(r.ctx, topic, nil)
		must(t, err)
		want := append(numbered(0, 300), strings.Repeat("x", 2000-kafkaconn.Message{}.Size()))
		must(t, writer.Write(r.ctx, messages(want...)...))
		err = writer.Write(r.ctx, messages(strings.Repeat("x", 2000))...)
		if refused, ok := errors.AsType[*kafkaconn.TooLargeError](err); !ok || refused.Limit != limit || writer.Limit() != limit {
			t.Errorf("with the limit %d: %v", writer.Limit(), err)
		}
		if got := values(r.Read(topic)); !slices.Equal(got, want) {
			t.Errorf("%d records", len(got))
		}
	}
}

func TestARejectedWriteIsRepeatedUntilAllReplicasHaveIt(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	fault := r.Fake.Fault(kfake.Fault{
		Keys: []kmsg.Key{kmsg.Produce}, Err: kerr.NotEnoughReplicas, Count: 3,
		When: func(request kmsg.Request) bool { return request.(*kmsg.ProduceRequest).Acks == -1 },
	})
	must(t, writer.Write(r.ctx, messages("kept")...))
	if got := values(r.Read(topic)); !slices.Equal(got, []string{"kept"}) || fault.Hits() != 3 {
		t.Errorf("%q after %d rejections", got, fault.Hits())
	}
}

func TestATopicIsCreatedAsFarAsTheClusterAllows(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	var forbidden atomic.Bool
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Err: kerr.PolicyViolation, Count: -1, When: func(request kmsg.Request) bool {
		return forbidden.Load() || len(request.(*kmsg.CreateTopicsRequest).Topics[0].Configs) > 1
	}})
	spec := &kafkaconn.TopicSpec{Compacted: true, MaxRecordBytes: 50 << 20}
	writer, err := r.client.NewWriter(r.ctx, "modest", spec)
	must(t, err)
	if policy := r.Setting("modest", "cleanup.policy"); policy != "compact" || writer.Limit() > 2<<20 {
		t.Errorf("policy %q, limit %d", policy, writer.Limit())
	}

	r.DeleteTopic("modest")
	must(t, writer.Write(r.ctx, kafkaconn.Message{Key: []byte("k"), Value: []byte("again")}))
	if got := values(r.Read("modest")); !slices.Equal(got, []string{"again"}) {
		t.Errorf("after deletion the topic holds %q", got)
	}

	forbidden.Store(true)
	_, err = r.client.NewWriter(r.ctx, "other", spec)
	expectError(t, err, `refused to create topic "other": policy violation`)
}

func TestABrokerWithoutAdministrationIsStillWrittenTo(t *testing.T) {
	t.Parallel()
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(int16(kmsg.CreateTopics), -1)
	versions.SetMaxKeyVersion(int16(kmsg.DescribeConfigs), -1)
	r := connect(t, kafkatest.Fake(t, kfake.MaxVersions(versions), kfake.SeedTopics(1, "present")))
	writer, err := r.client.NewWriter(r.ctx, "present", &kafkaconn.TopicSpec{})
	must(t, err)
	must(t, writer.Write(r.ctx, messages("x")...))
	_, err = r.client.NewWriter(r.ctx, "absent", &kafkaconn.TopicSpec{})
	expectError(t, err, "does not support CreateTopics")
}

func TestDeadLettersCarryTheirReasonAndAlwaysFit(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1, "max.message.bytes=5000")
	letters, err := r.client.NewDeadLetters(r.ctx, topic)
	must(t, err)
	must(t, letters.Write(r.ctx,
		kafkaconn.DeadLetter{
			Key: []byte("k"), Value: []byte("[1,"), Headers: []kafkaconn.Header{{Key: "trace", Value: []byte("7")}},
			Reason: "syntax", Error: "unfinished", Source: "offset 3",
		},
		kafkaconn.DeadLetter{Value: make([]byte, 9000), Reason: "size", Error: "long", Source: "offset 4"},
	))
	var got []string
	for _, record := range r.Read(topic) {
		text := fmt.Sprintf("%s %.3q", record.Key, record.Value)
		for _, header := range record.Headers {
			text += fmt.Sprintf(" %s=%s", strings.TrimPrefix(header.Key, "streamopt-"), header.Value)
		}
		got = append(got, text)
	}
	want := []string{
		`k "[1," trace=7 reason=syntax error=unfinished source=offset 3`,
		` "\x00\x00\x00" reason=size error=long source=offset 4 truncated-from=9000`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestCommittedOffsetsAreVisibleToMonitors(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic, group := r.Topic(3), r.Name("group")
	none, err := r.client.Committed(r.ctx, group, topic)
	must(t, err)
	expectOffsets(t, none, nil)

	committer := r.client.NewCommitter(group, topic)
	for offset := range int64(100) {
		committer.Set(kafkaconn.Offsets{0: offset, 2: 5})
	}
	committer.Close(r.ctx)
	committer.Set(kafkaconn.Offsets{0: 1})
	expectOffsets(t, r.Committed(group, topic), kafkaconn.Offsets{0: 99, 2: 5})

	must(t, r.client.Commit(r.ctx, group, topic, kafkaconn.Offsets{1: 8}))
	all, err := r.client.Committed(r.ctx, group, topic)
	must(t, err)
	expectOffsets(t, all, kafkaconn.Offsets{0: 99, 1: 8, 2: 5})
}
