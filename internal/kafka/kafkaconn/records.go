package kafkaconn

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// logOverhead covers a record batch's base offset and length.
	logOverhead = 12
	// recordBatchOverhead is the whole header of a record batch.
	recordBatchOverhead = 61
	recordFormat        = 2
	logAppendTime       = protocol.Attributes(1 << 3)
	// maxInflatedBytes bounds what one compressed record batch may grow to.
	maxInflatedBytes = 256 << 20
	abortMarker      = 0
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errChecksum      = errors.New("a record batch fails its checksum")
	errDamagedRecord = errors.New("a record batch is malformed")
)

// recordBatch is the unit in which Kafka stores records.
type recordBatch struct {
	baseOffset int64
	// nextOffset survives compaction, even of every record in the batch.
	nextOffset         int64
	baseTime, lastTime int64
	producer           int64
	epoch              int32
	attributes         protocol.Attributes
	count              int
	payload            []byte
}

// abortedTransaction is where one of a producer's aborted transactions began.
type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// logScanner walks the record batches that a fetch returned for one partition.
type logScanner struct {
	rest []byte
	// upcoming lists the aborted transactions not yet reached, in order.
	upcoming []abortedTransaction
	// aborting lists the producers whose records are being dropped.
	aborting []int64
	// largest is the size of the largest record batch so far.
	largest int
}

func newLogScanner(log []byte, aborted []abortedTransaction) logScanner {
	slices.SortFunc(aborted, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })
	return logScanner{rest: log, upcoming: aborted}
}

// next returns io.EOF at the end, and at a batch cut short by the fetch size.
func (s *logScanner) next() (recordBatch, error) {
	p := kbin.Reader{Src: s.rest}
	batch := recordBatch{baseOffset: p.Int64()}
	size := int(p.Int32())
	if !p.Ok() || size > len(p.Src) {
		return batch, io.EOF
	}
	body := p.Span(size)
	s.rest, p.Src = p.Src, body
	s.largest = max(s.largest, logOverhead+size)
	batch.epoch = max(p.Int32(), unknownEpoch)
	if format := p.Int8(); p.Ok() && format < recordFormat {
		return batch, errors.New("a record is in the message format from before Kafka 0.11, which is not supported")
	}
	if checksum := uint32(p.Int32()); checksum != crc32.Checksum(p.Src, castagnoli) {
		return batch, errChecksum
	}
	batch.attributes = protocol.Attributes(p.Int16())
	batch.nextOffset = batch.baseOffset + int64(p.Int32()) + 1
	batch.baseTime, batch.lastTime, batch.producer = p.Int64(), p.Int64(), p.Int64()
	p.Span(2 + 4) // producer epoch and sequence
	batch.count, batch.payload = int(p.Int32()), p.Src
	if !p.Ok() {
		return batch, errDamagedRecord
	}
	return batch, nil
}

// nextEpoch returns the leader epoch of the next batch, if all of it is there.
func (s *logScanner) nextEpoch() (epoch int32, found bool) {
	p := kbin.Reader{Src: s.rest}
	p.Int64() // base offset
	body := kbin.Reader{Src: p.Span(int(p.Int32()))}
	return max(body.Int32(), unknownEpoch), body.Ok()
}

// committed reports whether batch holds data to deliver. It must see every
// batch in order, to follow which transactions are open.
func (s *logScanner) committed(batch recordBatch) bool {
	for len(s.upcoming) > 0 && s.upcoming[0].FirstOffset < batch.nextOffset {
		s.aborting = append(s.aborting, s.upcoming[0].ProducerID)
		s.upcoming = s.upcoming[1:]
	}
	if batch.attributes.Control() {
		if batch.isAbortMarker() {
			s.aborting = slices.DeleteFunc(s.aborting, func(producer int64) bool { return producer == batch.producer })
		}
		return false
	}
	return !batch.attributes.Transactional() || !slices.Contains(s.aborting, batch.producer)
}

func (rb recordBatch) isAbortMarker() bool {
	p := kbin.Reader{Src: rb.payload}
	marker, _ := rb.parseRecord(&p) // a damaged one has no key
	key := kbin.Reader{Src: marker.Key}
	key.Int16() // version
	return key.Int16() == abortMarker && key.Ok()
}

func (rb recordBatch) parseRecord(from *kbin.Reader) (_ Record, whole bool) {
	p := kbin.Reader{Src: from.Span(int(from.Varint()))}
	p.Span(1) // attributes
	record := Record{Timestamp: rb.baseTime + p.Varlong(), Offset: rb.baseOffset + p.Varlong(), Epoch: rb.epoch}
	record.Key, record.Value = p.VarintBytes(), p.VarintBytes()
	record.headers = p.Src
	if rb.attributes&logAppendTime != 0 {
		record.Timestamp = rb.lastTime
	}
	return record, p.Ok()
}

// fill takes record batches until b is full. After an error b is still valid.
func (b *Batch) fill(scanner *logScanner, stop int64, size int) error {
	for b.size < size && len(b.Records) < batchRecords && b.Next < stop {
		source, err := scanner.next()
		if err != nil {
			return err
		}
		if scanner.committed(source) {
			added, err := b.add(source, stop)
			if err != nil {
				return err
			}
			b.size += added
		}
		if source.nextOffset > b.Next {
			b.Next, b.Epoch = min(source.nextOffset, stop), source.epoch
		}
	}
	return nil
}

// add appends the records of source that lie in [b.Next, stop), or none if it
// fails. It returns their size.
func (b *Batch) add(source recordBatch, stop int64) (size int, err error) {
	p := kbin.Reader{Src: source.payload}
	if source.attributes.Compression() != 0 && source.count > 0 {
		p.Src, err = b.inflate(source)
		if err != nil {
			return 0, err
		}
	}
	size, before := len(p.Src), len(b.Records)
	least := source.baseOffset
	for range source.count {
		record, whole := source.parseRecord(&p)
		if !whole || record.Offset < least || record.Offset >= source.nextOffset {
			b.Records = b.Records[:before]
			return 0, errDamagedRecord
		}
		least = record.Offset + 1
		if b.Next <= record.Offset && record.Offset < stop {
			b.Records = append(b.Records, record)
		}
	}
	return size, nil
}

// inflate decompresses onto the end of b.inflated. If that has to grow, earlier
// records keep pointing into the old array, which stays valid.
func (b *Batch) inflate(source recordBatch) ([]byte, error) {
	codec := source.attributes.Compression().Codec()
	if codec == nil {
		return nil, fmt.Errorf("a record batch uses the unknown compression codec %d", source.attributes.Compression())
	}
	reader := codec.NewReader(bytes.NewReader(source.payload))
	defer func() { _ = reader.Close() }() // only returns the reader to its pool
	start, buffer := len(b.inflated), bytes.NewBuffer(b.inflated)
	size, err := buffer.ReadFrom(io.LimitReader(reader, maxInflatedBytes+1))
	if err != nil {
		return nil, fmt.Errorf("a record batch does not decompress as %s: %w", codec.Name(), err)
	}
	if size > maxInflatedBytes {
		return nil, fmt.Errorf("a record batch decompresses to more than the limit of %d bytes", maxInflatedBytes)
	}
	b.inflated = buffer.Bytes()
	return b.inflated[start:], nil
}
