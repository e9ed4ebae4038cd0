package engine

import (
	"slices"

	"github.com/streamopt/streamopt/iterate"
)

// maxQueued is the number of writes beyond which a shard stops reading. It bounds
// the memory of dead letters.
const maxQueued = 2

// An outbox gives tasks out in the exactly-once order. Writes go one at a time,
// as queued. A finished save leaves an iterate waiting for the sink, where it
// replaces an older one, so saving goes on while the sink is out.
type outbox struct {
	options Options
	// queue holds dead letters, scores and saves. While writing is set, its first is with the driver.
	queue   []Task
	writing bool
	// sending is with the driver, and waiting is next. Either may be nil.
	sending, waiting *Publish

	// sequence is the last one spent, and previous the last iterate given out for the sink.
	sequence   uint64
	previous   *iterate.Iterate
	outOfRange error
}

func (o *outbox) next() Task {
	if o.sending == nil && o.waiting != nil {
		o.sending, o.waiting = o.waiting, nil
		if !o.options.Partial {
			o.previous = o.sending.Iterate
		}
		return o.sending
	}
	if o.writing || len(o.queue) == 0 || o.holdsExact() {
		return nil
	}
	o.writing = true
	if save, ok := o.queue[0].(*Save); ok {
		save.options, save.sequence, save.previous = o.options, o.sequence+1, o.previous
	}
	return o.queue[0]
}

// holdsExact reports whether writes must wait for the sink. A restart publishes
// only the newest checkpoint's iterate, so none is saved over an exact one that
// is still unpublished.
func (o *outbox) holdsExact() bool {
	return o.waiting != nil && o.waiting.exact || o.sending != nil && o.sending.exact && o.options.Checkpoints
}

func (o *outbox) advance(task Task) {
	switch task := task.(type) {
	case *Publish:
		o.sending = nil
		return
	case *Save:
		o.saved(task)
	case *SaveFleet:
		if o.waiting != nil {
			task.publish.absorb(o.waiting)
		}
		o.sequence, o.waiting = task.publish.Snapshot, task.publish
	}
	o.queue, o.writing = slices.Delete(o.queue, 0, 1), false
}

func (o *outbox) saved(save *Save) {
	o.outOfRange = save.outOfRange
	if save.outOfRange != nil {
		return
	}
	o.sequence = save.sequence
	if save.publish.Iterate != nil || o.options.Partial {
		o.waiting = save.publish
	}
}

func (o *outbox) idle() bool  { return !o.saving() && !o.holdsExact() }
func (o *outbox) full() bool  { return len(o.queue) > maxQueued }
func (o *outbox) empty() bool { return len(o.queue) == 0 && o.sending == nil && o.waiting == nil }
