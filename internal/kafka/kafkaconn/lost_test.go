package kafkaconn_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func expectLoss(t *testing.T, err error, phrases ...string) (records int64) {
	t.Helper()
	loss, ok := errors.AsType[*kafkaconn.LostError](err)
	if !ok {
		t.Fatalf("got %v, want a loss", err)
	}
	expectError(t, err, append(phrases, "Topic.SkipLost")...)
	return loss.Records()
}

// loggedAsLost counts the records that readers said they passed over.
func (r *rig) loggedAsLost() (records int64) {
	for _, entry := range r.logs.FilterFieldKey("lost").All() {
		records += entry.ContextMap()["lost"].(int64)
	}
	return records
}

func TestAMissingTopicIsNamedAndNotCreated(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Name("mistyped")
	_, err := r.client.NewReader(r.ctx, options{Topic: topic})
	expectError(t, err, `topic "`+topic+`" does not exist on `+r.Brokers)
	if r.Partitions(topic) != 0 || r.logs.Len() != 0 {
		t.Errorf("%d partitions; logged %v", r.Partitions(topic), r.logs.All())
	}
	_, err = r.client.NewReader(r.ctx, options{Topic: "two words\x1b"})
	expectError(t, err, `"two words\x1b" is not a topic name`)
	_, err = r.client.NewReader(r.ctx, options{Topic: r.Topic(1), Partitions: []int32{1}})
	expectError(t, err, "has no partition 1")
}

func TestRecordsRemovedBeforeTheStartAreCounted(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(2)
	for partition := range int32(2) {
		r.Produce(topic, partition, numbered(0, 30)...)
		r.DeleteRecords(topic, partition, 20)
	}
	resume := options{Topic: topic, StopAtEnd: true, Offsets: kafkaconn.Offsets{0: 5, 1: 18}}
	_, err := r.client.NewReader(r.ctx, resume)
	expectLoss(t, err, "17 records", "partition 0: offsets 5 to 19; partition 1: offsets 18 to 19")

	resume.SkipLost = true
	r.read(resume).toEnd().expect(0, numbered(20, 30)...)
	if r.loggedAsLost() != 17 {
		t.Errorf("lost %d", r.loggedAsLost())
	}
	r.awaitLog("17 records")
	r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(1, numbered(20, 30)...)
}

// The readers stand still with full queues while the records ahead of them go.
func TestRecordsRemovedWhileReadingAreCounted(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	const total = 60
	topic := r.Topic(1)
	r.Produce(topic, 0, slices.Repeat([]string{strings.Repeat("x", 600_000)}, total)...)
	strict, lenient := r.read(options{Topic: topic}).until(1), r.read(options{Topic: topic, StopAtEnd: true, SkipLost: true}).until(1)
	r.DeleteRecords(topic, 0, total-2)

	lost := expectLoss(t, strict.untilError(), "were removed")
	if lost != int64(total-2-strict.count) || strict.count > total/3 {
		t.Errorf("read %d, then lost %d", strict.count, lost)
	}
	if lenient.toEnd(); r.loggedAsLost() == 0 || r.loggedAsLost() != int64(total-lenient.count) {
		t.Errorf("read %d and lost %d of %d", lenient.count, r.loggedAsLost(), total)
	}
}

func TestAnOffsetPastTheEndIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1)
	r.Produce(topic, 0, numbered(0, 3)...)
	resume := options{Topic: topic, Offsets: kafkaconn.Offsets{0: 40}}
	expectLoss(t, r.read(resume).untilError(), "truncated", "read to 40, ends at 3")

	resume.SkipLost = true
	got := r.read(resume)
	must(t, got.step())
	r.Produce(topic, 0, "next")
	got.until(1).expect(0, "next")

	_, err := r.client.NewReader(r.ctx, options{Topic: topic, Offsets: kafkaconn.Offsets{0: 40}, StopAtEnd: true})
	expectLoss(t, err, "read to 40, ends at 4")
}

// The new topic is longer than the old, so offsets alone would not show it.
func TestATopicCreatedAgainIsNoticed(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(2)
	r.Produce(topic, 0, numbered(0, 5)...)
	strict, lenient := r.read(options{Topic: topic}).until(5), r.read(options{Topic: topic, SkipLost: true}).until(5)
	resume := options{Topic: topic, TopicID: strict.id, Offsets: strict.offsets, StopAtEnd: true}
	r.DeleteTopic(topic)
	r.CreateTopic(topic, 1)
	r.Produce(topic, 0, numbered(5, 25)...)

	expectLoss(t, strict.untilError(), "was deleted")
	strict.expect(0, numbered(0, 5)...)
	lenient.until(25).expect(0, numbered(0, 25)...)
	expectOffsets(t, lenient.offsets, kafkaconn.Offsets{0: 20})
	r.Await("health", func() bool { return lenient.Health() == nil })

	_, err := r.client.NewReader(r.ctx, resume)
	expectLoss(t, err, "deleted and created again")
	resume.SkipLost = true
	r.read(resume).toEnd().expect(0, numbered(5, 25)...)
}

func TestWithoutTopicIDsAShorterTopicIsStillNoticed(t *testing.T) {
	t.Parallel()
	r := connect(t, oldBroker(t))
	topic := r.Topic(1)
	_, err := r.client.NewReader(r.ctx, options{Topic: topic, Offsets: kafkaconn.Offsets{0: 0, 1: 0}})
	expectLoss(t, err, "created again")
	expectLoss(t, r.read(options{Topic: topic, Offsets: kafkaconn.Offsets{0: 1}}).untilError(), "created again")
}

func TestADeletedTopicEndsReading(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	r.Produce(topic, 0, numbered(0, 9)...)
	blocked := r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: kerr.KafkaStorageError, Count: -1})
	got := r.read(options{Topic: topic})
	r.DeleteTopic(topic)
	blocked.Remove()
	expectLoss(t, got.untilError(), "was deleted, so at least 9 records")
}
