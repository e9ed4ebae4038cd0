package online

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
)

// A batch is bounded by the values that it holds, as well as by its samples. An
// epoch has work to do for every feature, so it waits for enough sparse samples
// to repay that, and it does not wait for more wide ones than fit in memory.

// leastBatch is the lower bound on Bˢ, for samples like the pending ones.
func (t *Tracker) leastBatch() int {
	b := &t.buffer
	if b.pendingValues >= t.pace.LeastValues*b.pending/t.options.MinBatch {
		return t.options.MinBatch
	}
	return min(t.pace.LeastValues*b.pending/max(b.pendingValues, 1), t.options.Buffer)
}

// ready returns the size of the batch that is due, or 0.
func (t *Tracker) ready() int {
	switch b := &t.buffer; {
	case b.pending < t.due.Batch && (b.pendingValues < t.pace.MostValues || b.pending < t.options.MinBatch):
		return 0
	case b.pending < t.due.Batch:
		t.due.Limited = true
		return b.pending
	case t.pace.LeastValues == 0 || b.pendingValues*t.due.Batch >= t.pace.LeastValues*b.pending:
		return t.due.Batch
	case b.pendingValues >= t.pace.LeastValues || b.pending >= t.options.Buffer:
		return b.pending
	default:
		return 0
	}
}

// check looks for a jump if it is time or an epoch is due, and reports an alarm.
// Where batches must be long, more checks would cost time and announce nothing sooner.
func (t *Tracker) check(epochDue bool) (alarm bool) {
	const checksPerBatch = 8
	every := max(memory.CheckEvery, t.leastBatch()/checksPerBatch)
	if alarm = t.history.Check(t.buffer.waiting(), t.samples, every, epochDue); alarm {
		t.plan()
	}
	return alarm
}

// allowed returns what is left of a problem's pace when the options are used as given.
func (o Options) allowed(pace summary.Pace) summary.Pace {
	if o.Memory == MemoryNone {
		pace = summary.Pace{}
	}
	if o.MinBatch != 0 {
		pace.LeastValues = 0
	}
	if o.Buffer != 0 || pace.MostValues == 0 {
		pace.MostValues = math.MaxInt
	}
	return pace
}

// Buffer returns the most samples that a batch will have, if they are dense.
func (t *Tracker) Buffer() int {
	if t.history == nil {
		return t.options.Buffer
	}
	return min(t.options.Buffer, max(t.pace.MostValues/t.history.Problem.Shape().Dim, t.options.MinBatch))
}
