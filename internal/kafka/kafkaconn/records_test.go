package kafkaconn

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// stored encodes, with franz-go, a record batch that spans first to last and
// still holds the records at the given offsets.
func stored(first, last int64, attributes protocol.Attributes, offsets ...int64) []byte {
	var payload []byte
	for _, offset := range offsets {
		record := kmsg.Record{OffsetDelta: int32(offset - first), TimestampDelta64: 1, Value: []byte("value")}
		record.Length = int32(len(record.AppendTo(nil)) - 1)
		payload = record.AppendTo(payload)
	}
	if codec := attributes.Compression().Codec(); codec != nil {
		var packed bytes.Buffer
		writer := codec.NewWriter(&packed)
		_, _ = writer.Write(payload)
		_ = writer.Close()
		payload = packed.Bytes()
	}
	return sealed((&kmsg.RecordBatch{
		FirstOffset: first, Magic: recordFormat, Attributes: int16(attributes), LastOffsetDelta: int32(last - first),
		FirstTimestamp: 100, MaxTimestamp: 200, NumRecords: int32(len(offsets)), Records: payload,
	}).AppendTo(nil))
}

// sealed sets a record batch's length and checksum.
func sealed(batch []byte) []byte {
	const checksumAt, checkedFrom = 17, 21
	if len(batch) >= checkedFrom {
		binary.BigEndian.PutUint32(batch[8:], uint32(len(batch)-logOverhead))
		binary.BigEndian.PutUint32(batch[checksumAt:], crc32.Checksum(batch[checkedFrom:], castagnoli))
	}
	return batch
}

func scan(log []byte, from int64) (*Batch, error) {
	batch, scanner := &Batch{Next: from}, newLogScanner(log, nil)
	if err := batch.fill(&scanner, math.MaxInt64, batchBytes); !errors.Is(err, io.EOF) {
		return batch, err
	}
	return batch, nil
}

func offsetsOf(batch *Batch) (offsets []int64) {
	for _, record := range batch.Records {
		offsets = append(offsets, record.Offset)
	}
	return offsets
}

func TestEmptyBatchesMoveThePosition(t *testing.T) {
	log := slices.Concat(stored(0, 4, 0, 0, 2), stored(5, 6, 0), stored(7, 9, protocol.Gzip), stored(12, 13, 0, 12), stored(14, 20, 0))
	for from, want := range map[int64][]int64{0: {0, 2, 12}, 3: {12}, 13: nil} {
		batch, err := scan(log, from)
		if err != nil || !slices.Equal(offsetsOf(batch), want) || batch.Next != 21 {
			t.Errorf("from %d: offsets %v, next %d, error %v", from, offsetsOf(batch), batch.Next, err)
		}
	}
}

func TestABatchCutShortIsLeftForTheNextFetch(t *testing.T) {
	whole, cut := stored(0, 1, 0, 0, 1), stored(2, 3, 0, 2, 3)
	for size := range cut {
		if batch, err := scan(slices.Concat(whole, cut[:size]), 0); err != nil || len(batch.Records) != 2 || batch.Next != 2 {
			t.Fatalf("cut at %d: offsets %v, next %d, error %v", size, offsetsOf(batch), batch.Next, err)
		}
	}
}

func TestTheBrokersClockReplacesTheProducers(t *testing.T) {
	batch, err := scan(slices.Concat(stored(0, 0, 0, 0), stored(1, 1, logAppendTime, 1)), 0)
	if err != nil || batch.Records[0].Timestamp != 101 || batch.Records[1].Timestamp != 200 {
		t.Errorf("%+v, %v", batch.Records, err)
	}
}

func TestUnreadableBatchesStopBeforeTheirFirstRecord(t *testing.T) {
	const formatAt, attributesAt, countAt = 16, 22, 60
	altered := func(at int, value byte) []byte {
		batch := stored(1, 2, 0, 1, 2)
		batch[at] = value
		return batch
	}
	for want, bad := range map[string][]byte{
		"checksum":            altered(recordBatchOverhead+7, 'V'),
		"before Kafka 0.11":   altered(formatAt, 1),
		"unknown compression": sealed(altered(attributesAt, 7)),
		"as gzip":             sealed(altered(attributesAt, 1)),
		"malformed":           sealed(altered(countAt, 3)),
	} {
		batch, err := scan(slices.Concat(stored(0, 0, 0, 0), bad), 0)
		if err == nil || !strings.Contains(err.Error(), want) || len(batch.Records) != 1 || batch.Next != 1 {
			t.Errorf("want %q: offsets %v, next %d, error %v", want, offsetsOf(batch), batch.Next, err)
		}
	}
}

func TestParsingAllocatesNothing(t *testing.T) {
	log, batch := bytes.Repeat(stored(0, 3, 0, 0, 1, 2, 3), 100), new(Batch)
	allocations := testing.AllocsPerRun(10, func() {
		batch.Records = batch.Records[:0]
		scanner := newLogScanner(log, nil)
		for source, err := scanner.next(); err == nil; source, err = scanner.next() {
			_, _ = batch.add(source, math.MaxInt64)
		}
	})
	if allocations != 0 || len(batch.Records) != 400 {
		t.Errorf("%v allocations for %d records", allocations, len(batch.Records))
	}
}

// The input is sealed, or the checksum would hide the parser from the fuzzer.
func FuzzRecordBatch(f *testing.F) {
	for _, attributes := range []protocol.Attributes{0, protocol.Gzip, protocol.Snappy, protocol.Lz4, protocol.Zstd, protocol.Control} {
		f.Add(stored(3, 9, attributes, 3, 5))
	}
	f.Fuzz(func(t *testing.T, log []byte) {
		batch, _ := scan(sealed(bytes.Clone(log)), 4)
		previous := int64(3)
		for _, record := range batch.Records {
			if record.Headers(); record.Offset <= previous || record.Offset >= batch.Next {
				t.Fatalf("offsets %v, next %d", offsetsOf(batch), batch.Next)
			}
			previous = record.Offset
		}
	})
}

func FuzzResponses(f *testing.F) {
	response := kmsg.FetchResponse{Topics: []kmsg.FetchResponseTopic{{Partitions: []kmsg.FetchResponseTopicPartition{{
		AbortedTransactions: make([]kmsg.FetchResponseTopicPartitionAbortedTransaction, 2), RecordBatches: stored(0, 0, 0, 0),
	}}}}}
	response.Version = oldestSafe[protocol.Fetch]
	f.Add(response.AppendTo(nil), response.Version)
	response.Version = fetchByID
	f.Add(response.AppendTo([]byte{0}), response.Version)
	f.Fuzz(func(t *testing.T, body []byte, version int16) {
		described := &kmsg.MetadataResponse{Version: version}
		if decodeKmsg(described, body) == nil {
			for _, topic := range described.Topics {
				if made, err := newTopic("t", topic, brokerAddresses(described)); err == nil && made.Partitions() != len(topic.Partitions) {
					t.Fatalf("%d partitions of %d", made.Partitions(), len(topic.Partitions))
				}
			}
		}
		parsed := &kmsg.FetchResponse{Version: version}
		_ = decodeKmsg(parsed, body) // what it allocated before an error counts too
		for _, topic := range parsed.Topics {
			if len(topic.Partitions) > len(body) {
				t.Fatalf("%d partitions from %d bytes", len(topic.Partitions), len(body))
			}
		}
	})
}
