package daemon

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/ingest"
)

// The log takes refusalBurst refusals at once, and then one each refusalInterval.
const (
	refusalBurst    = 10
	refusalInterval = 10 * time.Second
)

// An observer shows what one shard does on the board, in the log and in the trace.
type observer struct {
	source source
	board  *monitor.Board
	log    *zap.Logger
	trace  *trace

	// Each reason has its own limit, so that a flood hides no other fault.
	limiters map[ingest.Reason]*rate.Limiter
	unlogged int
	// rejected counts the refusals in each partition.
	rejected map[int32]uint64
	// limitNoted is set once the log has said that the buffer limits the batch.
	limitNoted bool
	outOfRange bool
	// consumed holds a topic's offsets after the latest step, and is nil for a file.
	consumed atomic.Pointer[map[int32]int64]
}

func (d *Daemon) newObserver(w wiring, restored *model.Model) *observer {
	o := &observer{
		source: w.source, board: d.board, log: w.log, trace: d.trace, limiters: map[ingest.Reason]*rate.Limiter{}, rejected: map[int32]uint64{},
		limitNoted: w.partition != nil && w.partition.Number != 0, // once is enough for the whole group
	}
	if d.config.Input.Topic != "" {
		o.consumed.Store(new(w.source.StateAt(0).Offsets))
	}
	if restored != nil {
		d.board.SetBuffer(restored.BufferSize())
		d.board.SetEpoch(restored.LastEpoch())
	}
	return o
}

func (o *observer) stepped(step engine.Step) {
	for _, refusal := range step.Refusals {
		o.refused(refusal)
	}
	for _, epoch := range step.Epochs {
		o.trace.write(epoch)
		if epoch.BufferLimited && !o.limitNoted {
			o.limitNoted = true
			o.log.Info("the batch size is held at --buffer, below what the rule asks for; this is usual once the model has settled",
				zap.Int("batch", epoch.Batch))
		}
	}
	if n := len(step.Epochs); n > 0 {
		o.board.SetEpoch(step.Epochs[n-1])
	}
	o.board.Progress(step.Accepted)
	if o.consumed.Load() != nil {
		o.consumed.Store(new(o.source.StateAt(step.Used).Offsets))
	}
}

func (o *observer) refused(r engine.Refusal) {
	place, reason := r.Place.String(), string(r.Reason)
	o.board.Refuse(reason, place, r.Message)
	o.rejected[r.Place.Partition]++
	if o.limiters[r.Reason] == nil {
		o.limiters[r.Reason] = rate.NewLimiter(rate.Every(refusalInterval), refusalBurst)
	}
	if !o.limiters[r.Reason].Allow() {
		o.unlogged++
		return
	}
	o.logUnlogged()
	o.log.Warn("skipped a record", zap.String("place", place), zap.String("reason", reason), zap.String("cause", r.Message))
}

func (o *observer) logUnlogged() {
	if o.unlogged > 0 {
		o.log.Warn("skipped more records, too many to log each", zap.Int("count", o.unlogged))
		o.unlogged = 0
	}
}

// noteRange tells of a model that has left the range of its data, or is back in it.
func (o *observer) noteRange(fault error) {
	switch {
	case fault == nil && !o.outOfRange:
		return
	case fault == nil:
		o.log.Info("the model is back in the range of its data")
	case !o.outOfRange:
		o.log.Error("saving and publishing nothing until the model recovers; if it does not, begin a new one under another --name", zap.Error(fault))
	}
	o.board.Report(monitor.Sink, fault)
	o.outOfRange = fault != nil
}

// lag counts the records waiting in each partition. Any goroutine may call it.
func (o *observer) lag() map[int32]int64 {
	lag, consumed := map[int32]int64{}, *o.consumed.Load()
	for partition, end := range o.source.Ends() {
		lag[partition] = max(end-consumed[partition], 0)
	}
	return lag
}
