package online

import (
	"slices"

	"github.com/streamopt/streamopt/problem"
)

// buffer is a ring of the newest samples. The last pending of them have not
// been in a snapshot yet. It takes memory as samples come.
type buffer struct {
	// The ring has a slot more than capacity, so that a refused sample overwrites nothing.
	// The pending samples never straddle its end.
	slots                         []problem.Sample
	capacity, next, held, pending int
	// pendingValues counts the values of the pending samples.
	pendingValues int
	// joined is scratch for a pool that does.
	joined []problem.Sample
}

// bufferOf returns a buffer that shares the given samples, or the newest of them that fit.
func bufferOf(samples []problem.Sample, pending, capacity int) buffer {
	held := min(len(samples), capacity)
	slots := append(make([]problem.Sample, 0, held+1), samples[len(samples)-held:]...)
	return buffer{slots: slots, capacity: capacity, next: held, held: held, pending: pending, pendingValues: valuesIn(slots[held-pending:])}
}

func valuesIn(samples []problem.Sample) (values int) {
	for i := range samples {
		values += len(samples[i].Values)
	}
	return values
}

// spare returns the slot for the next sample, which commit then adds.
func (b *buffer) spare() *problem.Sample {
	if b.next == len(b.slots) {
		if b.next == cap(b.slots) { // append would overshoot the ring
			b.slots = append(make([]problem.Sample, 0, min(4*b.next+8, b.capacity+1)), b.slots...)
		}
		b.slots = append(b.slots, problem.Sample{})
	}
	return &b.slots[b.next]
}

func (b *buffer) commit() {
	b.pendingValues += len(b.slots[b.next].Values)
	b.next, b.held, b.pending = b.next+1, min(b.held+1, b.capacity), b.pending+1
	if b.next > b.capacity {
		b.turn(b.pending)
	}
}

// turn rotates the slots to begin with the last n samples.
func (b *buffer) turn(n int) {
	first := (b.next - n + len(b.slots)) % len(b.slots)
	slices.Reverse(b.slots[:first])
	slices.Reverse(b.slots[first:])
	slices.Reverse(b.slots)
	b.next = n
}

// waiting returns the pending samples.
func (b *buffer) waiting() []problem.Sample { return b.slots[b.next-b.pending : b.next] }

// newest returns the last n samples, oldest first. If they straddle the end, it appends them to space.
func (b *buffer) newest(n int, space []problem.Sample) []problem.Sample {
	if n <= b.next {
		return b.slots[b.next-n : b.next]
	}
	return append(append(slices.Grow(space, n), b.slots[len(b.slots)+b.next-n:]...), b.slots[:b.next]...)
}

// take returns the n oldest pending samples.
func (b *buffer) take(n int) []problem.Sample {
	batch := b.waiting()[:n]
	b.pending -= n
	b.pendingValues = valuesIn(b.waiting())
	return batch
}

// taken returns all the samples that are no longer pending, until the next call.
func (b *buffer) taken() []problem.Sample {
	b.joined = slices.Grow(b.joined[:0], b.held)
	return b.newest(b.held, b.joined)[:b.held-b.pending]
}

// recycle forgets all but the last n samples, and gives the next ones their memory.
func (b *buffer) recycle(n int) {
	b.turn(n)
	b.held = n
}

// own replaces the last n samples by copies. They must not straddle the end.
func (b *buffer) own(n int) {
	samples := b.slots[b.next-n : b.next]
	values, indices := 0, 0
	for _, s := range samples {
		values, indices = values+len(s.Values), indices+len(s.Indices)
	}
	allValues, allIndices := make([]float64, values), make([]int32, indices)
	for i, s := range samples {
		samples[i].Values = carve(&allValues, s.Values)
		if s.Indices != nil {
			samples[i].Indices = carve(&allIndices, s.Indices)
		}
	}
}

// carve copies values to the front of space, and returns that part of it.
func carve[T float64 | int32](space *[]T, values []T) []T {
	n := copy(*space, values)
	part := (*space)[:n:n]
	*space = (*space)[n:]
	return part
}
