package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

const kafkaLossAdvice = "--on-data-loss continue"

func TestKafkaRetentionStopsTheDaemonWithACount(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(300, 6)
	k.Produce(k.topic, 0, rows[:100]...)
	k.toEnd().expect(0)

	k.Produce(k.topic, 0, rows[100:170]...)
	k.Configure(k.topic, "retention.ms", "1")
	k.Await("retention", func() bool {
		if k.Fake != nil {
			k.Fake.ApplyRetention()
		}
		first, _ := k.Span(k.topic, 0)
		return first == 170
	})
	k.Configure(k.topic, "retention.ms", "-1")
	k.Produce(k.topic, 0, rows[170:]...)

	for range 2 { // a supervisor's restart must not get past it
		k.toEnd().expect(1, "70 records", "offsets 100 to 169", kafkaLossAdvice)
	}
	k.expectFinal(100, 0, 100)
	k.toEnd("--on-data-loss", "continue").expect(0, "70 records")
	k.toEnd().expect(0)
	k.expectFinal(230, 0, 300)
	k.expectModelOf(slices.Concat(rows[:100], rows[170:]))
}

// While the daemon is frozen, its waiting fetch takes the first write and no more.
func TestKafkaRecordsRemovedUnderARunningDaemonAreCounted(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(300, 6)
	k.Produce(k.topic, 0, rows[:100]...)
	p := k.start()
	p.awaitSamples(100)
	p.signal(syscall.SIGSTOP)
	for chunk := range slices.Chunk(rows[100:], 5) {
		k.Produce(k.topic, 0, chunk...)
	}
	k.DeleteRecords(k.topic, 0, 290)
	p.signal(syscall.SIGCONT)

	stopped := p.wait().expect(1, kafkaLossAdvice)
	read := stopped.last().Samples
	stopped.expect(1, fmt.Sprintf("%d records of topic", 290-read))
	k.expectModelOf(rows[:read])
}

func TestKafkaATopicMadeAgainIsNeverReadAtTheOldOffsets(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 2), driftRows(400, 6)
	k.Produce(k.topic, 0, rows[:100]...)
	p := k.start()
	p.awaitSamples(100)
	p.signal(syscall.SIGSTOP)
	k.DeleteTopic(k.topic)
	k.CreateTopic(k.topic, 1)
	k.Produce(k.topic, 0, rows[100:]...)
	p.signal(syscall.SIGCONT)
	p.wait().expect(1, "was deleted and created again", kafkaLossAdvice)
	k.toEnd().expect(1, "was deleted and created again", kafkaLossAdvice)
	k.expectFinal(100, 0, 100, 0)

	k.toEnd("--on-data-loss", "continue").expect(0, "was deleted and created again")
	k.toEnd().expect(0)
	k.expectFinal(400, 0, 300)
	k.expectModelOf(rows)
}

func TestKafkaADeletedTopicIsWaitedForOnlyOnRequest(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 2), driftRows(150, 6)
	k.Produce(k.topic, 0, rows[:100]...)
	strict := start(t, "run", "--brokers", k.Brokers, "--topic", k.topic, "--publish-interval", "50ms")
	lenient := k.start("--on-data-loss", "continue")
	strict.awaitSamples(100)
	lenient.awaitSamples(100)
	k.DeleteTopic(k.topic)
	strict.wait().expect(1, "was deleted", kafkaLossAdvice)

	k.CreateTopic(k.topic, 1)
	k.Produce(k.topic, 0, rows[100:]...)
	lenient.awaitSamples(150)
	lenient.stop().expect(0, "was deleted and created again")
	k.toEnd().expect(0)
	k.expectFinal(150, 0, 50)
	k.expectModelOf(rows)
}
