package ingest_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// dealt writes values to the partitions in turn, with rising timestamps.
func dealt(c *kafkatest.Cluster, partitions int, values ...string) ingest.Topic {
	name := c.Topic(partitions)
	var records []*kgo.Record
	for i, value := range values {
		records = append(records, kafkatest.Records(name, int32(i%partitions), value)...)
		if value == "" {
			records[i].Value = nil
		}
	}
	c.ProduceRecords(kafkatest.Stamped(records)...)
	return ingest.Topic{Name: name}
}

func TestKafkaResumesInTimeOrderAfterEveryItem(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic := dealt(c, 3, "[1,1]", "[2,2]", "[3,3]", "[[4,4],[5,5],[6,6]]", "", "[7]", "[8,8]", "[[9,9],[10,10]]", "", "[11,11]", "[12,12]", "[13,13]", "")
	resume := func(from ingest.State) outcome { return resumeTopic(t, c, topic, options{}, from) }
	whole := resume(ingest.State{})
	whole.expect(t, "[1 1] [2 2] [3 3] [4 4] [5 5] [6 6] [8 8] [9 9] [10 10] [11 11] [12 12] [13 13]", "partition 2 offset 1: wrong_length")
	checkResuming(t, whole, resume)
}

func TestKafkaEveryPartitionMayBeginWithTheHeader(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, partitions := range []int{2, 3, 40} {
		values, want := slices.Repeat([]string{"a,b"}, partitions), []string(nil)
		for i := range 3 * partitions {
			values, want = append(values, fmt.Sprintf("%d.5,7.5", i*i)), append(want, fmt.Sprintf("[%d.5 7.5]", i*i))
		}
		out := resumeTopic(t, c, dealt(c, partitions, values...), options{}, ingest.State{})
		slices.Sort(out.items)
		if slices.Sort(want); out.err != nil || !slices.Equal(out.items, want) {
			t.Errorf("%d partitions gave %q, %v", partitions, out.items, out.err)
		}
		out.expectFeatures(t, "a|b")
	}
}

func TestKafkaEpochsAreStoredAndCheckedWithTheirOffsets(t *testing.T) {
	t.Parallel()
	c := kafkatest.Fake(t)
	topic := ingest.Topic{Name: c.Topic(1)}
	c.Produce(topic.Name, 0, "[1,1]", "[2,2]")
	if err := c.Fake.MoveTopicPartition(topic.Name, 0, 0); err != nil { // begins epoch 1
		t.Fatal(err)
	}
	c.Produce(topic.Name, 0, "[[3,3],[4,4]]", "[5,5]")
	resume := func(from ingest.State) outcome { return resumeTopic(t, c, topic, options{}, from) }
	whole := resume(ingest.State{})
	checkResuming(t, whole, resume)
	for items, want := range map[int]ingest.LeaderEpoch{2: {Offset: 2, Epoch: 0}, 3: {Offset: 2, Epoch: 1}, 5: {Offset: 4, Epoch: 1}} {
		if got := whole.states[items].Epochs[0]; got != want {
			t.Errorf("after %d items: %+v, want %+v", items, got, want)
		}
	}

	state := whole.states[2]
	state.Offsets[0] = 3 // moved by hand, so the epoch is void
	resume(state).expect(t, "[5 5]")
	state.Epochs[0] = ingest.LeaderEpoch{Offset: 3, Epoch: 0}
	resume(state).expectError(t, "read to 3, cut at 2")
	state.Epochs = nil // as the first release stored it
	if got := resume(state).lastState().Epochs[0]; got != (ingest.LeaderEpoch{Offset: 4, Epoch: 1}) {
		t.Errorf("learnt %+v", got)
	}

	// The record that was half used has been replaced by one that must be read whole.
	state = whole.states[3]
	state.Epochs[0] = ingest.LeaderEpoch{Offset: 2, Epoch: 0}
	resume(state).expect(t, "[3 3] [4 4] [5 5]")
}
