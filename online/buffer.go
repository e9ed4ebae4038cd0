package online

import "github.com/streamopt/streamopt/problem"

// buffer is a ring of the newest samples. The last pending of them have not
// been in a snapshot yet.
type buffer struct {
	// slots holds the ring twice over, so that any run of samples is one slice.
	// The ring has a slot to spare, so that a refused sample overwrites nothing.
	slots               []problem.Sample
	next, held, pending int
}

func newBuffer(capacity int) buffer { return buffer{slots: make([]problem.Sample, 2*(capacity+1))} }

func (b *buffer) capacity() int { return len(b.slots)/2 - 1 }

// spare returns the slot for the next sample, which commit then adds.
func (b *buffer) spare() *problem.Sample { return &b.slots[b.next] }

func (b *buffer) commit() {
	ring := len(b.slots) / 2
	b.slots[b.next+ring] = b.slots[b.next]
	b.next++
	if b.next == ring {
		b.next = 0
	}
	b.held = min(b.held+1, ring-1)
	b.pending++
}

// newest returns the last n samples, oldest first.
func (b *buffer) newest(n int) []problem.Sample {
	end := b.next + len(b.slots)/2
	return b.slots[end-n : end]
}

func (b *buffer) all() []problem.Sample { return b.newest(b.held) }

// waiting returns the pending samples.
func (b *buffer) waiting() []problem.Sample { return b.newest(b.pending) }

// take returns the n oldest pending samples, and a pool that ends with them
// and reaches back up to window samples.
func (b *buffer) take(n int, window float64) (batch, pool []problem.Sample) {
	b.pending -= n
	pool = b.all()[:b.held-b.pending]
	size := max(n, int(min(window, float64(len(pool)))))
	return pool[len(pool)-n:], pool[len(pool)-size:]
}

// fork returns a buffer that shares b's samples.
func (b *buffer) fork() buffer {
	forked := newBuffer(b.capacity())
	for _, s := range b.all() {
		*forked.spare() = s
		forked.commit()
	}
	forked.pending = b.pending
	return forked
}

// own replaces the last n samples by copies.
func (b *buffer) own(n int) {
	values, indices := 0, 0
	for _, s := range b.newest(n) {
		values, indices = values+len(s.Values), indices+len(s.Indices)
	}
	allValues, allIndices := make([]float64, values), make([]int32, indices)
	ring := len(b.slots) / 2
	for i, s := range b.newest(n) {
		s.Values = carve(&allValues, s.Values)
		if s.Indices != nil {
			s.Indices = carve(&allIndices, s.Indices)
		}
		slot := (b.next + ring - n + i) % ring
		b.slots[slot], b.slots[slot+ring] = s, s
	}
}

// carve copies values to the front of space, and returns that part of it.
func carve[T float64 | int32](space *[]T, values []T) []T {
	n := copy(*space, values)
	part := (*space)[:n:n]
	*space = (*space)[n:]
	return part
}
