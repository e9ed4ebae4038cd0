package ingest_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func resumeTopic(t *testing.T, c *kafkatest.Cluster, topic ingest.Topic, o options, from ingest.State) outcome {
	t.Helper()
	topic.StopAtEnd = true
	return drain(t, o, func(o options) (*ingest.Source, error) {
		return ingest.OpenKafka(t.Context(), c.Config(), topic, o, stored(t, from))
	})
}

func readRecords(t *testing.T, c *kafkatest.Cluster, o options, records ...string) outcome {
	t.Helper()
	name := c.Topic(1)
	c.Produce(name, 0, records...)
	return resumeTopic(t, c, ingest.Topic{Name: name}, o, ingest.State{})
}

func TestKafkaResumesAfterEveryItem(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic := ingest.Topic{Name: c.Topic(1)}
	c.Produce(topic.Name, 0, "[9]", "[[1,2],[3,4],[5],[6,7]]")
	c.ProduceRecords(&kgo.Record{Topic: topic.Name, Key: []byte("gone")})
	c.Produce(topic.Name, 0, "", "[8,9]\n[10,11]", "[12,13]")
	c.ProduceRecords(&kgo.Record{Topic: topic.Name, Key: []byte("gone")})

	resume := func(from ingest.State) outcome { return resumeTopic(t, c, topic, options{}, from) }
	whole := resume(ingest.State{})
	whole.expect(t, "[1 2] [3 4] [6 7] [8 9] [10 11] [12 13]", "partition 0 offset 0: wrong_length", "offset 1: wrong_length", "offset 3: malformed")
	whole.expectLog(t, "tombstones", 1)
	if got := whole.lastState().Offsets[0]; got != 7 {
		t.Errorf("the final offset is %d, want 7", got)
	}
	checkResuming(t, whole, resume)

	resumeTopic(t, c, ingest.Topic{Name: "other"}, options{}, whole.lastState()).expectError(t, "belongs to topic")
}

func TestKafkaCountsEachSampleOnceOverPartitionsAndRestarts(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	topic := ingest.Topic{Name: c.Topic(3)}
	var want, got []string
	for partition := range int32(3) {
		for i := range 4 {
			c.Produce(topic.Name, partition, fmt.Sprintf("[[%d,%d,0],[%[1]d,%d,1],[%[1]d,%d,2]]", partition, i))
			for j := range 3 {
				want = append(want, fmt.Sprintf("[%d %d %d]", partition, i, j))
			}
		}
	}
	var state ingest.State
	for round := 0; len(got) < len(want); round++ {
		topic.Partitions = nil
		if round < 3 { // leaves each partition in the middle of a record
			topic.Partitions = []int32{int32(round)}
		}
		out := resumeTopic(t, c, topic, options{}, state)
		if out.err != nil || len(out.items) == 0 {
			t.Fatalf("after %d samples: %v", len(got), out.err)
		}
		n := min(4, len(out.items))
		next := out.states[n]
		if round < 3 {
			maps.Copy(next.Offsets, state.Offsets)
			maps.Copy(next.Done, state.Done)
		}
		got, state = append(got, out.items[:n]...), next
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestKafkaRecordsKeepTheirKeyTimeAndHeaders(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	name, sent := c.Topic(2), time.Now().Truncate(time.Millisecond)
	source, err := ingest.OpenKafka(t.Context(), c.Config(), ingest.Topic{Name: name}, options{Dim: 2}, ingest.State{})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	c.ProduceRecords(&kgo.Record{
		Topic: name, Partition: 1, Key: []byte("pump"), Value: []byte("1,2"), Timestamp: sent,
		Headers: []kgo.RecordHeader{{Key: "site", Value: []byte("north")}},
	})
	block, err := source.Next(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	r := block.Items[0].Record
	if got := fmt.Sprintf("%s %s %s %s", r.Place, r.Key, r.Value, r.Headers()); got != "partition 1 offset 0 pump 1,2 [{site north}]" || !r.Time.Equal(sent) {
		t.Errorf("got %s at %v", got, r.Time)
	}
	if ends := source.Ends(); ends[1] != 1 || source.Health() != nil {
		t.Errorf("ends are %v, health %v", ends, source.Health())
	}
}

func TestKafkaTextRecords(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	for _, records := range [][]string{
		strings.Fields(table),
		{table},
		strings.SplitAfter(strings.TrimSpace(each("a,b,c\nA,B,C\n\n")), "\n\n"),
		strings.Fields(each(`{"a":A,"b":B,"c":C} `)),
	} {
		out := readRecords(t, c, options{}, records...)
		out.expect(t, clean)
		out.expectFeatures(t, named)
	}
	readRecords(t, c, options{}, "[1,2]").expect(t, "[1 2]")
	readRecords(t, c, options{}, "\x01\x02\x03\x04", "1,2", "3,4").expect(t, "[1 2] [3 4]", "offset 0")
}

func TestKafkaBinaryRecords(t *testing.T) {
	t.Parallel()
	c := kafkatest.New(t)
	random := rand.New(rand.NewPCG(1, 2))
	var singles, doubles, swapped, want []string
	for range 40 {
		x, y := float32(random.NormFloat64()), float32(random.NormFloat64())
		singles, doubles = append(singles, little(x, y)), append(doubles, little(float64(x), float64(y)))
		swapped, want = append(swapped, pack(binary.BigEndian, x, y)), append(want, fmt.Sprint([]float64{float64(x), float64(y)}))
	}
	readRecords(t, c, options{}, singles...).expect(t, strings.Join(want, " "))
	readRecords(t, c, options{}, slices.Concat([]string{singles[0]}, doubles, []string{"[1.0, 2.0, 3.25]"})...).
		expect(t, strings.Join(want, " "), "offset 0: wrong_length", "offset 41: malformed")
	readRecords(t, c, options{}, swapped...).expectError(t, "do not look like little-endian floats")

	zeros := little[float64](0, 0)
	readRecords(t, c, options{}, zeros, zeros, zeros).expectError(t, "could be 4 float32 or 2 float64 values; say which with Options.Format")
	readRecords(t, c, options{Dim: 4}, zeros).expect(t, "[0 0 0 0]")
	readRecords(t, c, options{Format: ingest.Float64}, zeros, little(1, math.NaN())).expect(t, "[0 0] [1 NaN]")
}
