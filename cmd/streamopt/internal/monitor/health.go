package monitor

import (
	"fmt"
	"time"
)

// StallAfter is how long a save or a publication may take, and how long
// records may wait while none is consumed, before the daemon is not ready.
const StallAfter = 15 * time.Second

// Phase is a stage in the daemon's life.
type Phase string

// The phases, in order.
const (
	Starting Phase = "starting"
	Running  Phase = "running"
	Stopping Phase = "stopping"
)

// Part is something outside the process on which the daemon depends.
type Part int

// The parts that readiness covers.
const (
	Source Part = iota
	Checkpoint
	Sink
	partCount
)

// Parts lists every Part.
func Parts() []Part { return []Part{Source, Checkpoint, Sink} }

func (p Part) String() string {
	return [...]string{"source", "checkpoint", "sink"}[p]
}

// MarshalText writes the part's name.
func (p Part) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// Trouble is a part that is failing or stalled.
type Trouble struct {
	Part    Part   `json:"part"`
	Message string `json:"message"`
}

type partState struct {
	probe     func() error
	err       error
	busySince time.Time
}

// Probe registers a function that returns the part's present fault, or nil.
// It suits a part that retries by itself. The function is called from other
// goroutines and must not wait for the network.
func (b *Board) Probe(part Part, fault func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.parts[part].probe = fault
}

// Begin records that a save or a publication has started. Until Report
// follows, the part counts as stalled once StallAfter has passed.
func (b *Board) Begin(part Part) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.parts[part].busySince = b.now()
}

// Report records the outcome of the part's latest attempt; nil clears a fault.
func (b *Board) Report(part Part, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.parts[part].err = err
	b.parts[part].busySince = time.Time{}
}

// Ready reports whether the daemon is running with every part working.
func (s *Snapshot) Ready() bool {
	return s.Phase == Running && len(s.Troubles) == 0
}

// TotalLag is the number of records waiting in all the partitions owned.
func (s *Snapshot) TotalLag() int64 { return sum(s.Lag) }

func sum(lag map[int32]int64) (total int64) {
	for _, records := range lag {
		total += records
	}
	return total
}

func (b *Board) troubles(now time.Time, lag map[int32]int64, probed [partCount]error) []Trouble {
	var troubles []Trouble
	for _, part := range Parts() {
		message := b.parts[part].fault(now, probed[part])
		if part == Source {
			if stall := b.sourceStall(now, sum(lag)); message == "" {
				message = stall
			}
		}
		if message != "" {
			troubles = append(troubles, Trouble{part, shorten(message)})
		}
	}
	return troubles
}

func (p partState) fault(now time.Time, probed error) string {
	switch {
	case probed != nil:
		return probed.Error()
	case p.err != nil:
		return p.err.Error()
	case !p.busySince.IsZero() && now.Sub(p.busySince) >= StallAfter:
		return fmt.Sprintf("no answer for %s", now.Sub(p.busySince).Round(time.Second))
	default:
		return ""
	}
}

// sourceStall tells a stalled source from an idle one, on which nothing waits.
// The wait counts from when a lag was first seen, so that the first record
// after a quiet night does not look hours old.
func (b *Board) sourceStall(now time.Time, waiting int64) string {
	if waiting == 0 {
		b.lagSince = time.Time{}
		return ""
	}
	if b.lagSince.IsZero() || b.progressed.After(b.lagSince) {
		b.lagSince = now
	}
	stalled := now.Sub(b.lagSince)
	if stalled < StallAfter {
		return ""
	}
	return fmt.Sprintf("%d records are waiting and none was consumed for %s", waiting, stalled.Round(time.Second))
}
