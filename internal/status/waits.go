package status

import (
	"fmt"
	"sync"
	"time"
)

// overdueAfter is well above what a request to a healthy broker takes.
const overdueAfter = 3 * time.Second

// Waits follows calls that retry by themselves and tell nobody, so that a probe
// can report one that is stuck. The zero value is ready for concurrent use.
type Waits struct {
	mu      sync.Mutex
	pending map[*wait]bool
}

type wait struct {
	subject string
	since   time.Time
}

// Begin records a wait for subject, such as "partition 3", until end is called.
func (w *Waits) Begin(subject string) (end func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending == nil {
		w.pending = map[*wait]bool{}
	}
	begun := &wait{subject, time.Now()}
	w.pending[begun] = true
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.pending, begun)
	}
}

// Fault describes the longest wait that is overdue, or returns nil.
func (w *Waits) Fault() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	longest := overdueAfter
	for wait := range w.pending {
		if lasted := time.Since(wait.since); lasted > longest {
			longest, err = lasted, fmt.Errorf("%s has been unavailable for %s", wait.subject, lasted.Round(time.Second))
		}
	}
	return err
}
