package kafkaconn_test

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// A stream is records whose values count from 0, a millisecond apart.
type stream []*kgo.Record

func newStream(topic string, n, padding int, partitionOf func(i int) int) stream {
	records := make([]*kgo.Record, n)
	for i := range records {
		records[i] = &kgo.Record{Topic: topic, Partition: int32(partitionOf(i)), Value: []byte(strconv.Itoa(i) + strings.Repeat(" ", padding))}
	}
	return kafkatest.Stamped(records)
}

func roundRobin(partitions int) func(int) int { return func(i int) int { return i % partitions } }

// merged returns the numbers of the next n records, or of all that are left.
func (g *reading) merged(n int) (order []int) {
	g.rig.t.Helper()
	var runs []kafkaconn.Run
	for len(order) < n {
		var err error
		runs, err = g.NextRuns(g.rig.ctx, runs, min(n-len(order), 500))
		if errors.Is(err, io.EOF) {
			break
		}
		must(g.rig.t, err)
		for _, run := range runs {
			for _, record := range run.Records {
				number, err := strconv.Atoi(strings.TrimSpace(string(record.Value)))
				must(g.rig.t, err)
				order = append(order, number)
			}
			g.offsets[run.Batch.Partition], _ = run.After()
			if run.Last {
				run.Batch.Release()
			}
		}
	}
	return order
}

// expectOrder checks that each of n records came once, and near its place.
func expectOrder(t *testing.T, order []int, n, leeway int) {
	t.Helper()
	if len(order) != n || len(slices.Compact(slices.Sorted(slices.Values(order)))) != n {
		t.Fatalf("%d records came, want each of %d once", len(order), n)
	}
	for place, number := range order {
		if number < place-leeway || number > place+leeway {
			t.Fatalf("record %d came at place %d, and may be %d off", number, place, leeway)
		}
	}
}

// The backlog is several times what is read ahead, and is spread over three brokers.
func TestABacklogIsMergedInTimeOrderAcrossARestart(t *testing.T) {
	t.Parallel()
	const n, partitions = 16_000, 16
	keyed, sticky := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2)).Perm(n)
	for name, partitionOf := range map[string]func(int) int{
		"skewed keys": func(int) int { return int(partitions * math.Pow(keyed.Float64(), 3)) },
		"sticky":      func(i int) int { return sticky[i/700] % partitions },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := connect(t, kafkatest.Fake(t, kfake.NumBrokers(3)))
			topic := r.Topic(partitions + 1) // one stays idle
			r.ProduceWith(r.Client(kgo.ProducerBatchMaxBytes(64<<10)), newStream(topic, n, 1000, partitionOf)...)
			first := r.read(options{Topic: topic})
			order := first.merged(n / 3)
			first.Close()
			second := r.read(options{Topic: topic, Offsets: first.offsets, StopAtEnd: true})
			expectOrder(t, append(order, second.merged(n)...), n, 0)
		})
	}
}

func TestAThousandPartitionsAreMergedInTimeOrder(t *testing.T) {
	t.Parallel()
	const n, partitions = 20_000, 1000
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(partitions)
	r.ProduceRecords(newStream(topic, n, 500, roundRobin(partitions))...)
	expectOrder(t, r.read(options{Topic: topic, StopAtEnd: true}).merged(n), n, 0)
}

// Each case restamps the records of a stream. Partition 0 holds half of it, so
// taking plain turns would not be even.
func TestClocksThatSayNothingGiveAnEvenInterleaving(t *testing.T) {
	t.Parallel()
	const n, day = 10_000, 24 * time.Hour
	layout := []int{0, 1, 0, 2, 0, 3, 0, 4}
	start := time.Now().Add(-n * time.Millisecond)
	right := func(i int) time.Time { return start.Add(time.Duration(i) * time.Millisecond) }
	onPartition := func(wrong int, stamp func(int) time.Time) func(int) time.Time {
		return func(i int) time.Time {
			if layout[i%len(layout)] == wrong {
				return stamp(i)
			}
			return right(i)
		}
	}
	aheadWhen := func(wrong func(int) bool) func(int) time.Time {
		return onPartition(2, func(i int) time.Time {
			if wrong(i) {
				return right(i).Add(day)
			}
			return right(i)
		})
	}
	for name, c := range map[string]struct {
		stamp  func(int) time.Time
		warned bool
	}{
		"missing":              {func(int) time.Time { return time.UnixMilli(-1) }, false},
		"missing on one":       {onPartition(2, func(int) time.Time { return time.UnixMilli(-1) }), false},
		"hundreds alike":       {func(i int) time.Time { return right(i / 400) }, false},
		"all alike":            {func(int) time.Time { return start }, true},
		"far ahead":            {onPartition(2, func(i int) time.Time { return right(i).Add(day) }), true},
		"far behind":           {onPartition(2, func(i int) time.Time { return right(i).Add(-day) }), true},
		"the busiest is wrong": {onPartition(0, func(i int) time.Time { return right(i).Add(-day) }), true},
		"stuck at the start":   {onPartition(2, func(int) time.Time { return start }), true},
		"stuck at the end":     {onPartition(2, func(int) time.Time { return right(n) }), true},
		"stuck midway":         {onPartition(0, func(i int) time.Time { return right(min(i, n/2)) }), false},
		"ahead from midway":    {aheadWhen(func(i int) bool { return i > n/2 }), false},
		"one record far ahead": {aheadWhen(func(i int) bool { return i == 803 }), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := connect(t, kafkatest.Fake(t))
			topic := r.Topic(5)
			records := newStream(topic, n, 500, func(i int) int { return layout[i%len(layout)] })
			for i, record := range records {
				record.Timestamp = c.stamp(i)
			}
			r.ProduceWith(r.Client(kgo.ProducerBatchMaxBytes(64<<10)), records...)
			expectOrder(t, r.read(options{Topic: topic, StopAtEnd: true}).merged(n), n, 40)
			if warnings := r.logs.FilterMessageSnippet("spread evenly").Len(); (warnings == 1) != c.warned {
				t.Errorf("%d warnings", warnings)
			}
		})
	}
}

// The producer stamps 300 records alike, and changes partition in the midst of them.
func TestAFastStickyProducerIsFollowedExactly(t *testing.T) {
	t.Parallel()
	const n = 12_000
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(4)
	records := newStream(topic, n, 0, func(i int) int { return []int{2, 0, 3, 1}[i/1000%4] })
	for i, record := range records {
		record.Timestamp = records[0].Timestamp.Add(time.Duration(i/300) * time.Millisecond)
	}
	r.ProduceRecords(records...)
	expectOrder(t, r.read(options{Topic: topic, StopAtEnd: true}).merged(n), n, 0)
}

// Each partition ends with over a thousand records of one timestamp, as one with a stuck clock does.
func TestBurstsOfOneTimestampAreNoStuckClock(t *testing.T) {
	t.Parallel()
	const burst = 1200
	for name, c := range map[string]struct {
		partitions, bursts int
		apart              time.Duration
	}{
		"a very fast producer": {8, 8, time.Millisecond},
		"a bulk every second":  {3, 18, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, n := connect(t, kafkatest.Fake(t)), c.bursts*burst
			topic := r.Topic(c.partitions)
			records := newStream(topic, n, 0, func(i int) int { return i / burst % c.partitions })
			for i, record := range records {
				record.Timestamp = records[0].Timestamp.Add(time.Duration(i/burst) * c.apart)
			}
			r.ProduceRecords(records...)
			expectOrder(t, r.read(options{Topic: topic, StopAtEnd: true}).merged(n), n, 0)
		})
	}
}

// Retention leaves partitions that begin hours apart, and a topic can grow.
func TestPartitionsThatBeginOrEndApartAreBelieved(t *testing.T) {
	t.Parallel()
	const n = 9000
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(4)
	records := newStream(topic, n, 1000, func(i int) int { return [][]int{{0, 0}, {0, 1}, {2, 3}}[3*i/n][i%2] })
	for i, record := range records {
		record.Timestamp = time.Now().Add(time.Duration(i-n) * 10 * time.Second)
	}
	r.ProduceWith(r.Client(kgo.ProducerBatchMaxBytes(64<<10)), records...)
	expectOrder(t, r.read(options{Topic: topic, StopAtEnd: true}).merged(n), n, 0)
}

func TestAPartitionThatCannotBeReadIsLeftBehindAndCatchesUp(t *testing.T) {
	t.Parallel()
	const n = 3000
	for name, request := range map[string]kmsg.Key{"from the start": kmsg.ListOffsets, "with a known backlog": kmsg.Fetch} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := connect(t, kafkatest.Fake(t))
			topic := r.Topic(3)
			r.ProduceRecords(newStream(topic, n, 0, roundRobin(3))...)
			fault := r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{request}, Partitions: []int32{1}, Err: kerr.LeaderNotAvailable, Count: -1})
			got := r.read(options{Topic: topic, StopAtEnd: true})
			others := got.merged(2 * n / 3)
			expectError(t, got.Health(), "partition 1", "leader not available")
			fault.Remove()
			behind := got.merged(n)
			if !slices.IsSorted(others) || !slices.IsSorted(behind) {
				t.Error("the records are out of order")
			}
			expectOrder(t, append(others, behind...), n, n)
			expectOffsets(t, got.offsets, kafkaconn.Offsets{0: n / 3, 1: n / 3, 2: n / 3})
			must(t, got.Health())
		})
	}
}

func TestAPartitionFoundLateStillStartsAtTheLatest(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(2)
	r.Produce(topic, 1, numbered(0, 5)...)
	fault := r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.ListOffsets}, Partitions: []int32{1}, Err: kerr.LeaderNotAvailable, Count: -1})
	got := r.read(options{Topic: topic, Latest: true})
	expectOffsets(t, got.offsets, kafkaconn.Offsets{0: 0})
	fault.Remove()
	must(t, got.step())
	expectOffsets(t, got.offsets, kafkaconn.Offsets{0: 0, 1: 5})
	r.Produce(topic, 1, "new")
	got.until(1).expect(1, "new")
}

// A context that has ended allows no wait at all.
func TestIdlePartitionsAreNotWaitedFor(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.NumBrokers(3)))
	topic := r.Topic(6)
	got := r.read(options{Topic: topic})
	ended, end := context.WithCancel(r.ctx)
	end()
	for partition := range int32(6) {
		r.Produce(topic, partition, "1")
		r.Await("the record", func() bool {
			runs, _ := got.NextRuns(ended, nil, 10)
			return len(runs) == 1 && runs[0].Batch.Partition == partition
		})
	}
}
