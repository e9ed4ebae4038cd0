package online

import "github.com/streamopt/streamopt/problem"

// buffer is a ring of the newest samples. The last pending of them have not
// been in a snapshot yet. It takes memory as samples come.
type buffer struct {
	// The ring has a slot more than capacity, so that a refused sample overwrites nothing.
	// Once it has wrapped, slots holds it twice over, so that any run of samples is one slice.
	slots                         []problem.Sample
	capacity, next, held, pending int
}

// bufferOf returns a buffer that shares the given samples, or the newest of them that fit.
func bufferOf(samples []problem.Sample, pending, capacity int) buffer {
	held := min(len(samples), capacity)
	slots := append(make([]problem.Sample, 0, held+1), samples[len(samples)-held:]...)
	return buffer{slots: slots, capacity: capacity, next: held, held: held, pending: pending}
}

func (b *buffer) wrapped() bool { return len(b.slots) > b.capacity+1 }

// spare returns the slot for the next sample, which commit then adds.
func (b *buffer) spare() *problem.Sample {
	if b.next == len(b.slots) {
		b.slots = append(b.slots, problem.Sample{})
	}
	return &b.slots[b.next]
}

func (b *buffer) commit() {
	ring := b.capacity + 1
	if b.wrapped() {
		b.slots[b.next+ring] = b.slots[b.next]
	} else if b.next == b.capacity {
		b.slots = append(append(make([]problem.Sample, 0, 2*ring), b.slots...), b.slots...)
	}
	if b.next++; b.next == ring {
		b.next = 0
	}
	b.held = min(b.held+1, b.capacity)
	b.pending++
}

// newest returns the last n samples, oldest first.
func (b *buffer) newest(n int) []problem.Sample {
	end := b.next
	if b.wrapped() {
		end += b.capacity + 1
	}
	return b.slots[end-n : end]
}

// waiting returns the pending samples.
func (b *buffer) waiting() []problem.Sample { return b.newest(b.pending) }

// latest returns the pending samples, or the last n if they are more.
func (b *buffer) latest(n int) []problem.Sample { return b.newest(max(b.pending, min(n, b.held))) }

// take returns the n oldest pending samples, and all the samples that end with them.
func (b *buffer) take(n int) (batch, pool []problem.Sample) {
	b.pending -= n
	pool = b.newest(b.held)[:b.held-b.pending]
	return pool[len(pool)-n:], pool
}

// own replaces the last n samples by copies. The ring must not have wrapped.
func (b *buffer) own(n int) {
	samples := b.newest(n)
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
