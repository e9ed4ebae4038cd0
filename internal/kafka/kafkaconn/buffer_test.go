package kafkaconn

import (
	"math"
	"testing"
)

// A bench stands in for a reader's fetchers, with an endless backlog whose
// records take turns among the partitions.
type bench struct {
	merger
	cursors []*cursor
	runs    []Run
}

func newBench(partitions int) *bench {
	b := &bench{merger: merger{buffer: &buffer{}}}
	for partition := range int32(partitions) {
		c := newCursor(partition)
		c.next = 0
		b.buffer.add(c.queue)
		b.buffer.place(c, math.MaxInt32)
		b.cursors = append(b.cursors, c)
	}
	return b
}

// fetch gives a batch to every queue that takes one.
func (b *bench) fetch(t *testing.T, records int, value []byte) {
	for _, c := range b.buffer.demand(b.cursors).cursors {
		if !b.buffer.admits(t.Context(), c.queue) {
			continue
		}
		batch := newBatch("", c, nil)
		for range records {
			batch.Records = append(batch.Records, Record{Offset: c.next, Timestamp: c.next, Value: value})
			c.next++
		}
		batch.Next, batch.size = c.next, records*len(value)
		b.buffer.push(c.queue, batch)
	}
}

func (b *bench) consume(limit int) (records int) {
	b.runs = b.merge(b.runs[:0], limit)
	for _, run := range b.runs {
		records += len(run.Records)
		if run.Last {
			run.Batch.Release()
		}
	}
	return records
}

// One batch of each partition would take 500 MB.
func TestLargeBatchesOnManyPartitionsNeitherOverflowNorStall(t *testing.T) {
	const partitions, records, valueBytes = 1000, 5, 100_000
	b, value := newBench(partitions), make([]byte, valueBytes)
	for range 10 {
		b.fetch(t, records, value)
		if b.buffer.bytes > maxBufferedBytes+2*records*valueBytes {
			t.Fatalf("%d bytes are buffered", b.buffer.bytes)
		}
		if b.consume(1000) == 0 {
			t.Fatal("the merge waits for partitions that there is no room to fetch")
		}
	}
}

func TestReadAheadDoesNotGrowWithTheBacklog(t *testing.T) {
	b, value := newBench(16), make([]byte, 1000)
	for range 100 {
		b.fetch(t, 16, value)
	}
	if b.buffer.bytes < readAheadBytes || b.buffer.bytes > 2*readAheadBytes {
		t.Errorf("%d bytes are buffered", b.buffer.bytes)
	}
}

func TestMergingAllocatesNothing(t *testing.T) {
	b := newBench(16)
	b.fetch(t, 1000, []byte("1,2"))
	records := 0
	if allocations := testing.AllocsPerRun(10, func() { records += b.consume(1000) }); allocations != 0 || records != 11_000 {
		t.Errorf("%v allocations a call, for %d records", allocations, records)
	}
}

func TestOnePartitionIsNeitherCopiedNorCutUp(t *testing.T) {
	b, value := newBench(1), []byte("1,2")
	b.fetch(t, 1000, value)
	if runs := b.merge(nil, 600); len(runs) != 1 || len(runs[0].Records) != 600 || &runs[0].Records[0].Value[0] != &value[0] {
		t.Errorf("%d runs", len(runs))
	}
}
