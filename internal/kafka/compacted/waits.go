package compacted

import (
	"fmt"
	"sync"
	"time"
)

// overdueAfter is well above what a request to a healthy broker takes.
const overdueAfter = 3 * time.Second

// waits follows the reads in progress. They retry by themselves, so only their
// age shows that one is stuck. The zero value is ready for concurrent use.
type waits struct {
	mu      sync.Mutex
	pending map[*wait]bool
}

type wait struct {
	partition int32
	since     time.Time
}

// begin records a wait for a partition, until end is called.
func (w *waits) begin(partition int32) (end func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending == nil {
		w.pending = map[*wait]bool{}
	}
	begun := &wait{partition, time.Now()}
	w.pending[begun] = true
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.pending, begun)
	}
}

// fault describes the longest wait that is overdue, or returns nil.
func (w *waits) fault(topic string) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	longest := overdueAfter
	for wait := range w.pending {
		if lasted := time.Since(wait.since); lasted > longest {
			longest = lasted
			err = fmt.Errorf("partition %d of topic %q has been unavailable for %s", wait.partition, topic, lasted.Round(time.Second))
		}
	}
	return err
}
