package kafkaconn

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go/protocol"
)

// Header is a record header.
type Header = protocol.Header

// Record is one committed record. Its bytes belong to its [Batch].
type Record struct {
	Offset int64
	// Timestamp is in milliseconds since 1970, or negative if there is none.
	Timestamp int64
	Key       []byte
	// Value is nil for a tombstone, and empty but not nil for an empty record.
	Value   []byte
	headers []byte
}

// Time returns the record's timestamp, or the zero time.
func (r *Record) Time() time.Time {
	if r.Timestamp < 0 {
		return time.Time{}
	}
	return time.UnixMilli(r.Timestamp)
}

// Headers decodes the record's headers.
func (r *Record) Headers() []Header {
	var headers []Header
	p := parser{rest: r.headers}
	for n := p.varint(); n > 0; n-- {
		header := Header{Key: string(p.varBytes()), Value: p.varBytes()}
		if p.failed {
			break
		}
		headers = append(headers, header)
	}
	return headers
}

// Batch holds consecutive records of one partition. It may hold none, when
// only the position moved.
type Batch struct {
	// TopicID changes only under [ReaderOptions.SkipLost], when the topic was
	// created again: every offset held until then is void.
	TopicID   TopicID
	Partition int32
	Records   []Record
	// Next is where reading resumes once Records are used. It is past any
	// transaction markers, aborted records and gaps that follow them.
	Next int64

	// Records point into frame, or into inflated if they were compressed.
	frame    *frame
	inflated []byte
}

// frame is a fetch response, shared by the batches cut from it.
type frame struct {
	bytes []byte
	users atomic.Int32
}

var (
	batchPool = sync.Pool{New: func() any { return new(Batch) }}
	framePool = sync.Pool{New: func() any { return new(frame) }}
)

// maxPooledBytes keeps one huge record from pinning its memory for good.
const maxPooledBytes = 4 * fetchBytes

func newFrame() *frame {
	f := framePool.Get().(*frame)
	f.users.Store(1)
	return f
}

func (f *frame) release() {
	if f.users.Add(-1) == 0 && cap(f.bytes) <= maxPooledBytes {
		framePool.Put(f)
	}
}

// newBatch returns an empty batch that keeps from, which may be nil, alive.
func newBatch(id TopicID, partition int32, next int64, from *frame) *Batch {
	b := batchPool.Get().(*Batch)
	b.TopicID, b.Partition, b.Next, b.frame = id, partition, next, from
	if from != nil {
		from.users.Add(1)
	}
	return b
}

// Release recycles the batch and the bytes of its records. Call it at most
// once, from any goroutine. Batches may be held and released in any order.
func (b *Batch) Release() {
	if b.frame != nil {
		b.frame.release()
	}
	clear(b.Records)
	*b = Batch{Records: b.Records[:0], inflated: b.inflated[:0]}
	if cap(b.inflated) <= maxPooledBytes {
		batchPool.Put(b)
	}
}
