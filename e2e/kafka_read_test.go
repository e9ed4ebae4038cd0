package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestKafkaPartitionsAreReadAcrossAStopAndCommitted(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []string{"aba-srg", "aba-svrg"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			k, rows := newKafkaRun(t, kafkatest.New(t), 3), driftRows(900, 6)
			k.Produce(k.topic, 0, rows[:300]...)
			k.Produce(k.topic, 1, rows[300:400]...)
			p := k.start("--algorithm", algorithm)
			p.awaitSamples(400)
			p.stop().expect(0)

			k.Produce(k.topic, 1, rows[400:700]...)
			k.Produce(k.topic, 2, rows[700:]...)
			p = k.start("--algorithm", algorithm)
			p.await("the commit", func() bool {
				return maps.Equal(k.Committed("streamopt-"+k.topic, k.topic), map[int32]int64{0: 300, 1: 400, 2: 200})
			})
			p.stop().expect(0)
			k.expectFinal(900, 0, 300, 400, 200)
			if policy := k.Setting(k.sink, "cleanup.policy"); policy != "compact" {
				t.Errorf("the sink's cleanup.policy is %q", policy)
			}

			// Committed offsets have no say: without the checkpoint, all is read again.
			k.dir = t.TempDir()
			k.toEnd("--algorithm", algorithm).expect(0)
			k.expectFinal(900, 0, 300, 400, 200)
		})
	}
}

func TestKafkaStartFailuresAreOneSentence(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.New(t), 1)
	missing, down := k.Name("mistyped"), kafkatest.Refusing(t)
	for want, p := range map[string]*process{
		fmt.Sprintf("topic %q does not exist on %s: check the name, or create it", missing, k.Brokers): start(t,
			"run", "--brokers", k.Brokers, "--topic", missing, "--sink-topic", k.sink, "--log-level", "warn"),
		"cannot reach the Kafka broker at " + down + ": connection refused": start(t,
			"run", "--brokers", down, "--topic", k.topic, "--log-level", "warn"),
	} {
		if got := p.wait().expect(1).stderr; got != "streamopt: "+want+"\n" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if k.Partitions(missing)+k.Partitions(k.sink) != 0 {
		t.Error("a topic was created")
	}
}

func TestKafkaAbortedRecordsAndMarkersNeverReachTheModel(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(300, 6)
	good, bad := k.Transactional(), k.Transactional()
	poison := slices.Repeat([]string{"9e3,0,0,0,0,9e3"}, 20)
	p := k.start()
	for chunk := range slices.Chunk(rows, 100) {
		bad.Produce(k.topic, 0, poison...)
		good.Produce(k.topic, 0, chunk...)
		bad.Produce(k.topic, 0, poison...)
		good.Commit()
		bad.Abort()
	}
	const end = 3 * (100 + 40 + 2)
	p.await("the last marker to be passed", func() bool {
		seen := parseIterates(t, p.stdout.String())
		return len(seen) > 0 && seen[len(seen)-1].Offsets[0] == end
	})
	p.stop().expect(0)

	bad.Produce(k.topic, 0, poison...) // left open
	k.toEnd().expect(0)
	k.expectFinal(300, 0, end)
	k.expectModelOf(rows)
}

func TestKafkaCompactedGapsAndTombstonesAreSteppedOver(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.New(t), 1, "cleanup.policy=compact", "segment.ms=100", "min.cleanable.dirty.ratio=0")
	rows := driftRows(400, 6)
	for first := 0; first < len(rows); first += 50 {
		records := kafkatest.Records(k.topic, 0, rows[first:first+50]...)
		for i, record := range records {
			record.Key = fmt.Append(nil, "device", (first+i)%130)
		}
		k.ProduceRecords(records...)
	}
	k.Await("compaction", func() bool {
		k.ProduceRecords(&kgo.Record{Topic: k.topic, Key: []byte("device7")})
		if k.Fake != nil {
			k.Fake.Compact()
		}
		return len(kafkaValues(k.Read(k.topic))) == 129
	})
	k.toEnd().expect(0)
	_, end := k.Span(k.topic, 0)
	k.expectFinal(129, 0, end)
	k.expectModelOf(kafkaValues(k.Read(k.topic)))
}

// kafkaValues leaves out tombstones.
func kafkaValues(records []*kgo.Record) (values []string) {
	for _, record := range records {
		if record.Value != nil {
			values = append(values, string(record.Value))
		}
	}
	return values
}

func TestKafkaCodecsAndARecordLargerThanAFetchChangeNothing(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1, "max.message.bytes=8000000"), driftRows(500, 6)
	values := make([]string, len(rows))
	for i, row := range rows {
		values[i] = "[" + row + "]"
	}
	values[450] += strings.Repeat(" ", 6<<20)
	for i, codec := range []kgo.CompressionCodec{
		kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression(), kgo.NoCompression(),
	} {
		client := k.Client(kgo.ProducerBatchCompression(codec), kgo.ProducerBatchMaxBytes(7<<20))
		k.ProduceWith(client, kafkatest.Records(k.topic, 0, values[100*i:100*i+100]...)...)
	}
	k.toEnd().expect(0)
	k.expectFinal(500, 0, 500)
	k.expectModelOf(rows)
}

func TestKafkaNewPartitionsAreReadWholeEvenFromLatest(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(400, 6)
	k.Produce(k.topic, 0, rows[:100]...)
	p := k.start("--start", "latest")
	p.awaitLog(`"running"`)
	k.GrowTopic(k.topic, 2)
	k.Produce(k.topic, 1, rows[100:200]...)
	p.awaitSamples(100)
	p.stop().expect(0, "new partitions")

	k.GrowTopic(k.topic, 3)
	k.Produce(k.topic, 2, rows[200:]...)
	k.toEnd("--start", "latest").expect(0)
	k.expectFinal(300, 0, 100, 100, 200)
}

func TestKafkaABusyPartitionDoesNotStarveAQuietOne(t *testing.T) {
	t.Parallel()
	const busy = 2000
	k, rows := newKafkaRun(t, kafkatest.New(t), 2), driftRows(busy+10, 6)
	for i, row := range rows {
		rows[i] = "[" + row + "]" + strings.Repeat(" ", 8000)
	}
	// The quiet partition's records were made while the busy one was a quarter through.
	records := slices.Concat(kafkatest.Records(k.topic, 0, rows[:busy/4]...),
		kafkatest.Records(k.topic, 1, rows[busy:]...), kafkatest.Records(k.topic, 0, rows[busy/4:busy]...))
	k.ProduceRecords(kafkatest.Stamped(records)...)
	first := k.toEnd("--publish-interval", "0", "--publish-samples", fmt.Sprint(busy/2)).expect(0).iterates()[0]
	if first.Offsets[1] != 10 {
		t.Errorf("half way through the busy partition, the offsets were %v", first.Offsets)
	}
	k.expectFinal(busy+10, 0, busy, 10)
}
