package kafkaconn

import (
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
)

// Header is a record header.
type Header = protocol.Header

// Record is one committed record. Its bytes belong to its [Batch].
type Record struct {
	Offset int64
	// Timestamp is in milliseconds since 1970, or negative if there is none.
	Timestamp int64
	// Epoch is the leader epoch under which it was written, or negative.
	Epoch int32
	Key   []byte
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
	p := kbin.Reader{Src: r.headers}
	for n := p.Varint(); n > 0; n-- {
		header := Header{Key: p.VarintString(), Value: p.VarintBytes()}
		if !p.Ok() {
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
	// Epoch is the leader epoch that goes with Next, or negative if it is not known.
	Epoch int32

	// Records point into frame, or into inflated if they were compressed or
	// the batch is detached.
	frame    *frame
	inflated []byte
	detached bool
	// size counts the bytes that Records were parsed from.
	size int
}

// frame is a fetch response, shared by the batches cut from it.
type frame struct {
	bytes []byte
	users atomic.Int32
}

var (
	batchPool = sync.Pool{New: func() any { return new(Batch) }}
	// detachedPool keeps apart the batches whose buffers were made to measure.
	detachedPool = sync.Pool{New: func() any { return &Batch{detached: true} }}
	framePool    = sync.Pool{New: func() any { return new(frame) }}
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

// newBatch returns an empty batch at the cursor. It keeps from, which may be
// nil, alive.
func newBatch(id TopicID, c *cursor, from *frame) *Batch {
	b := batchPool.Get().(*Batch)
	b.TopicID, b.Partition, b.Next, b.Epoch, b.frame = id, c.partition, c.next, c.epoch, from
	if from != nil {
		from.users.Add(1)
	}
	return b
}

// footprint is about the memory that the batch holds.
func (b *Batch) footprint() int {
	const recordBytes, batchBytes = int(unsafe.Sizeof(Record{})), int(unsafe.Sizeof(Batch{}))
	if b.detached {
		return batchBytes + cap(b.Records)*recordBytes + cap(b.inflated)
	}
	return batchBytes + len(b.Records)*recordBytes + b.size
}

// detach releases b, and returns a copy that shares no memory with other batches.
func (b *Batch) detach() *Batch {
	defer b.Release()
	d := detachedPool.Get().(*Batch)
	d.TopicID, d.Partition, d.Next, d.Epoch = b.TopicID, b.Partition, b.Next, b.Epoch
	d.Records, d.inflated = append(fitted(d.Records, len(b.Records)), b.Records...), fitted(d.inflated, b.size)
	for i := range d.Records {
		record := &d.Records[i]
		record.Key, record.Value, record.headers = d.keep(record.Key), d.keep(record.Value), d.keep(record.headers)
	}
	return d
}

// fitted returns an empty slice with room for n elements, and not for many more.
func fitted[E any](old []E, n int) []E {
	if n <= cap(old) && cap(old) <= 2*n {
		return old[:0]
	}
	return make([]E, 0, n+n/8)
}

// keep copies bytes into the batch. Nil stays nil.
func (b *Batch) keep(bytes []byte) []byte {
	if bytes == nil {
		return nil
	}
	start := len(b.inflated)
	b.inflated = append(b.inflated, bytes...)
	return b.inflated[start:len(b.inflated):len(b.inflated)]
}

// Release recycles the batch and the bytes of its records. Call it at most
// once, from any goroutine. Batches may be held and released in any order.
func (b *Batch) Release() {
	if b.frame != nil {
		b.frame.release()
	}
	clear(b.Records)
	*b = Batch{Records: b.Records[:0], inflated: b.inflated[:0], detached: b.detached}
	switch {
	case cap(b.inflated) > maxPooledBytes:
	case b.detached:
		detachedPool.Put(b)
	default:
		batchPool.Put(b)
	}
}
