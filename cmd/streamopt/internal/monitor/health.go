package monitor

import (
	"cmp"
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
type Part string

// The parts that readiness covers.
const (
	Source     Part = "source"
	Checkpoint Part = "checkpoint"
	Sink       Part = "sink"
)

var parts = []Part{Source, Checkpoint, Sink}

// A Probe is what a running daemon finds when it is asked.
type Probe struct {
	// Lag counts the records not yet consumed in each partition owned. It is nil for a file.
	Lag map[int32]int64
	// Faults says why parts that retry by themselves are held up.
	Faults map[Part]error
}

// Trouble is a part that is failing or stalled.
type Trouble struct {
	Part    Part   `json:"part"`
	Message string `json:"message"`
}

// An attempt is a part's latest save or publication.
type attempt struct {
	// err is how the last one ended, and busySince is zero unless another has begun.
	err       error
	busySince time.Time
}

// Begin records that a save or a publication has started. Until Report
// follows, the part counts as stalled once StallAfter has passed.
func (b *Board) Begin(part Part) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.attempts[part] = attempt{b.attempts[part].err, b.now()}
}

// Report records the outcome of the part's latest attempt; nil clears a fault.
func (b *Board) Report(part Part, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.attempts[part] = attempt{err: err}
}

// Ready reports whether the daemon is running with every part working.
func (s *Snapshot) Ready() bool {
	return s.Phase == Running && len(s.Troubles) == 0
}

// TotalLag is the number of records waiting in all the partitions owned.
func (s *Snapshot) TotalLag() (total int64) {
	for _, records := range s.Lag {
		total += records
	}
	return total
}

func (b *Board) troubles(s *Snapshot, probed Probe) (troubles []Trouble) {
	stalls := map[Part]error{Source: b.sourceStall(s.Now, s.TotalLag())}
	for _, part := range parts {
		last := b.attempts[part]
		if busy := s.Now.Sub(last.busySince); !last.busySince.IsZero() && busy >= StallAfter {
			stalls[part] = fmt.Errorf("no answer for %s", busy.Round(time.Second))
		}
		if fault := cmp.Or(probed.Faults[part], last.err, stalls[part]); fault != nil {
			troubles = append(troubles, Trouble{part, shorten(fault.Error())})
		}
	}
	return troubles
}

// sourceStall tells a stalled source from an idle one, on which nothing waits.
// The wait counts from when a lag was first seen, so that the first record
// after a quiet night does not look hours old.
func (b *Board) sourceStall(now time.Time, waiting int64) error {
	if waiting == 0 {
		b.lagSince = time.Time{}
		return nil
	}
	if b.lagSince.IsZero() || b.progressed.After(b.lagSince) {
		b.lagSince = now
	}
	stalled := now.Sub(b.lagSince)
	if stalled < StallAfter {
		return nil
	}
	return fmt.Errorf("%d records are waiting and none was consumed for %s", waiting, stalled.Round(time.Second))
}
