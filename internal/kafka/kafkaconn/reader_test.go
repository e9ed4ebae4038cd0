package kafkaconn_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

type options = kafkaconn.ReaderOptions

// oldBroker has no topic IDs, so it is read through kafka-go's fetch by name.
func oldBroker(tb testing.TB) *kafkatest.Cluster {
	return kafkatest.Fake(tb, kfake.MaxVersions(kversion.V2_4_0()))
}

var brokerAges = map[string]func(testing.TB) *kafkatest.Cluster{"current": kafkatest.New, "2.4": oldBroker}

func TestReaderStartsAndStopsWhereItIsTold(t *testing.T) {
	t.Parallel()
	for age, cluster := range brokerAges {
		t.Run(age, func(t *testing.T) {
			t.Parallel()
			r := connect(t, cluster(t))
			topic := r.Topic(3)
			r.Produce(topic, 0, numbered(0, 50)...)
			r.Produce(topic, 2, numbered(50, 70)...)

			all := r.read(options{Topic: topic, StopAtEnd: true})
			latest := r.read(options{Topic: topic, Latest: true})
			resumed := r.read(options{Topic: topic, StopAtEnd: true, Latest: true, TopicID: all.id, Offsets: kafkaconn.Offsets{0: 17}})
			chosen := r.read(options{Topic: topic, StopAtEnd: true, Partitions: []int32{2}, Ends: kafkaconn.Offsets{2: 5}})
			r.Produce(topic, 0, "later")

			all.toEnd().expect(0, numbered(0, 50)...).expect(1).expect(2, numbered(50, 70)...)
			expectOffsets(t, all.offsets, kafkaconn.Offsets{0: 50, 1: 0, 2: 20})
			resumed.toEnd().expect(0, numbered(17, 50)...).expect(2, numbered(50, 70)...)
			chosen.toEnd().expect(0).expect(2, numbered(50, 55)...)
			expectOffsets(t, chosen.offsets, kafkaconn.Offsets{2: 5})
			latest.until(1).expect(0, "later").expect(2)
			expectOffsets(t, latest.Ends(), kafkaconn.Offsets{0: 51, 1: 0, 2: 20})
		})
	}
}

func TestRecordsKeepEveryField(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic, stamp := r.Topic(1), time.Now().Add(-time.Hour).Truncate(time.Millisecond)
	r.ProduceRecords(
		&kgo.Record{Topic: topic, Key: []byte("k"), Value: []byte("v"), Timestamp: stamp, Headers: []kgo.RecordHeader{{Key: "h", Value: []byte("1")}}},
		&kgo.Record{Topic: topic, Key: []byte("tombstone")},
		&kgo.Record{Topic: topic, Value: []byte{}},
	)
	batch, err := r.read(options{Topic: topic}).Next(r.ctx)
	must(t, err)
	defer batch.Release()
	if len(batch.Records) != 3 {
		t.Fatalf("%d records", len(batch.Records))
	}
	full, tombstone, empty := batch.Records[0], batch.Records[1], batch.Records[2]
	headers := full.Headers()
	if string(full.Key) != "k" || !full.Time().Equal(stamp) || len(headers) != 1 || headers[0].Key != "h" || string(headers[0].Value) != "1" {
		t.Errorf("key %q, time %v, headers %v", full.Key, full.Time(), headers)
	}
	if tombstone.Value != nil || empty.Value == nil || len(empty.Value) != 0 || empty.Key != nil {
		t.Errorf("tombstone %#v, empty record %#v", tombstone, empty)
	}
}

func TestEveryCodecIsRead(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1)
	codecs := []kgo.CompressionCodec{kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()}
	for i, codec := range codecs {
		r.ProduceWith(r.Client(kgo.ProducerBatchCompression(codec)), kafkatest.Records(topic, 0, numbered(3000*i, 3000*(i+1))...)...)
	}
	for i, record := range r.Read(topic) {
		if i%3000 == 1500 && int(record.Attrs.CompressionType()) != i/3000+1 {
			t.Fatalf("record %d was stored with codec %d", i, record.Attrs.CompressionType())
		}
	}
	r.read(options{Topic: topic, StopAtEnd: true, Offsets: kafkaconn.Offsets{0: 7}}).toEnd().expect(0, numbered(7, 12000)...)
}

// The broker compresses these itself, with Java's libraries and their framing.
func TestJavasCodecsAreRead(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Apache(t))
	for i, codec := range []string{"gzip", "snappy", "lz4", "zstd"} {
		topic := r.Topic(1, "compression.type="+codec)
		r.Produce(topic, 0, numbered(0, 9000)...)
		if stored := r.Read(topic)[0].Attrs.CompressionType(); int(stored) != i+1 {
			t.Fatalf("%s was stored with codec %d", codec, stored)
		}
		r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(0, numbered(0, 9000)...)
	}
}

// Three producers interleave transactions at random. Reading from any offset
// must give what the independent client gives.
func TestOnlyCommittedRecordsAreRead(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic, random := r.Topic(1), rand.New(rand.NewPCG(1, 2))
	producers := []*kafkatest.Producer{r.Transactional(), r.Transactional(), r.Transactional()}
	written := int64(0)
	for round := range 8 {
		aborts := []bool{random.IntN(2) == 0, random.IntN(2) == 0, true}
		for _, i := range slices.Concat(random.Perm(3), random.Perm(3)) {
			producers[i].Produce(topic, 0, fmt.Sprint("aborted=", aborts[i], round, i))
		}
		r.Produce(topic, 0, "plain")
		for _, i := range random.Perm(3) {
			if aborts[i] {
				producers[i].Abort()
			} else {
				producers[i].Commit()
			}
		}
		written += 10
	}
	r.Await("the last marker", func() bool { _, end := r.Span(topic, 0); return end == written })
	committed := r.Read(topic)
	for from := range written {
		var want []string
		for _, record := range committed {
			if record.Offset >= from {
				want = append(want, string(record.Value))
			}
		}
		got := r.read(options{Topic: topic, StopAtEnd: true, Offsets: kafkaconn.Offsets{0: from}}).toEnd().expect(0, want...)
		expectOffsets(t, got.offsets, kafkaconn.Offsets{0: written})
		if text := strings.Join(got.values[0], "\n"); strings.Contains(text, "aborted=true") || from == 0 && !strings.Contains(text, "aborted=false") {
			t.Fatalf("from offset %d:\n%s", from, text)
		}
	}
}

func TestAnOpenTransactionHoldsReadingBack(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic, producer := r.Topic(1), r.Transactional()
	r.Produce(topic, 0, "before")
	producer.Produce(topic, 0, "inside")
	r.Produce(topic, 0, "after")
	live := r.read(options{Topic: topic}).until(1).expect(0, "before")
	r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(0, "before")
	producer.Commit()
	live.until(3).expect(0, "before", "inside", "after")
}

func TestCompactedGapsAreSteppedOver(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1, "cleanup.policy=compact", "segment.ms=100", "min.cleanable.dirty.ratio=0")
	keyed := func(key string, value int) *kgo.Record {
		return &kgo.Record{Topic: topic, Key: []byte(key), Value: fmt.Append(nil, key, value)}
	}
	// Each batch loses its tail to the next, so its last offset is a gap.
	for i := range 5 {
		r.ProduceRecords(keyed(fmt.Sprint("kept", i), i), keyed("a", i), keyed("b", i))
	}
	r.Await("compaction", func() bool {
		r.ProduceRecords(keyed("a", 9), keyed("b", 9))
		if r.Fake != nil {
			r.Fake.Compact()
		}
		records := r.Read(topic)
		return records[4].Offset == 12 && records[5].Offset >= 15
	})
	for from := range int64(15) {
		got := r.read(options{Topic: topic, StopAtEnd: true, Offsets: kafkaconn.Offsets{0: from}, Ends: kafkaconn.Offsets{0: 15}})
		got.toEnd().expect(0, []string{"kept00", "kept11", "kept22", "kept33", "kept44"}[(from+2)/3:]...)
		expectOffsets(t, got.offsets, kafkaconn.Offsets{0: 15})
	}
}

// Partition 0 could fill every response for a long time, and the record in
// partition 5 is larger than a whole response.
func TestNoPartitionStarves(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(7, "max.message.bytes=8000000")
	const perPartition = 100
	for partition := range int32(5) {
		r.Produce(topic, partition, slices.Repeat([]string{strings.Repeat("x", 100_000)}, perPartition)...)
	}
	huge := strings.Repeat("y", 6<<20)
	r.ProduceWith(r.Client(kgo.ProducerBatchMaxBytes(7<<20)), kafkatest.Records(topic, 5, huge)...)
	r.Produce(topic, 6, "quiet")

	got := r.read(options{Topic: topic, StopAtEnd: true})
	for len(got.values) < 7 {
		must(t, got.step())
	}
	if busy := len(got.values[0]); busy > perPartition/2 {
		t.Errorf("%d of the busy partition's %d records came before every partition was served", busy, perPartition)
	}
	if got.toEnd().expect(5, huge).expect(6, "quiet"); got.count != 5*perPartition+2 {
		t.Errorf("%d records", got.count)
	}
}

func TestNewPartitionsAreReadFromTheirStart(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1)
	got := r.read(options{Topic: topic, Latest: true})
	r.GrowTopic(topic, 3)
	r.Produce(topic, 2, numbered(0, 5)...)
	r.Produce(topic, 0, "first")
	for got.until(6); len(got.offsets) < 3; {
		must(t, got.step())
	}
	got.expect(0, "first").expect(2, numbered(0, 5)...)
	expectOffsets(t, got.offsets, kafkaconn.Offsets{0: 1, 1: 0, 2: 5})
}

func TestHeldBatchesOutliveReadingAndClose(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(2)
	for letter := range byte(40) {
		r.Produce(topic, int32(letter%2), string(bytes.Repeat([]byte{letter}, 300_000)))
	}
	reader := r.read(options{Topic: topic, StopAtEnd: true})
	var held []*kafkaconn.Batch
	for {
		batch, err := reader.Next(r.ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		if batch.Partition == 0 {
			held = append(held, batch)
		} else {
			batch.Release()
		}
	}
	reader.Close()
	r.read(options{Topic: topic, StopAtEnd: true}).toEnd()
	for _, batch := range held {
		for _, record := range batch.Records {
			if bytes.Count(record.Value, []byte{byte(2 * record.Offset)}) != 300_000 {
				t.Fatalf("offset %d was overwritten", record.Offset)
			}
		}
	}
}

func TestACancelledWaitLosesNothing(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.New(t))
	topic := r.Topic(1)
	got := r.read(options{Topic: topic})
	cancelled, cancel := context.WithCancel(r.ctx)
	cancel()
	if _, err := got.Next(cancelled); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	r.Produce(topic, 0, "one")
	got.until(1).expect(0, "one").Close()
	got.toEnd()
}
