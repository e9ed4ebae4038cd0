package daemon

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// The log takes refusalBurst refusals at once, and then one each refusalInterval.
const (
	refusalBurst    = 10
	refusalInterval = 10 * time.Second
)

// shown is what a loop remembers in order to show its shard's work on the board, in the log and in the trace.
type shown struct {
	// Each reason has its own limit, so that a flood hides no other fault.
	limiters map[ingest.Reason]*rate.Limiter
	unlogged int
	// rejected counts the refusals in each partition.
	rejected map[int32]uint64
	// limitNoted is set once the log has said that the buffer limits the batch.
	limitNoted bool
	outOfRange bool
	setAside   iterate.SetAside
	// consumed holds a topic's offsets after the latest step, and is nil for a file.
	consumed atomic.Pointer[map[int32]int64]
}

func (s *shown) limiter(reason ingest.Reason) *rate.Limiter {
	if s.limiters[reason] == nil {
		s.limiters[reason] = rate.NewLimiter(rate.Every(refusalInterval), refusalBurst)
	}
	return s.limiters[reason]
}

func (l *loop) showStart(start engine.Start) {
	l.shown.limiters, l.shown.rejected = map[ingest.Reason]*rate.Limiter{}, map[int32]uint64{}
	l.shown.limitNoted = l.partition != nil && l.partition.Number != 0 // once is enough for the whole group
	if l.daemon.config.Input.Topic != "" {
		l.shown.consumed.Store(new(l.source.PositionAt(0).Offsets))
	}
	l.shown.setAside = iterate.SetAside(start.Place.Counts)
	l.showKeys()
	if start.Model != nil {
		l.daemon.board.SetBuffer(start.Model.BufferSize())
		l.daemon.board.SetEpoch(start.Model.LastEpoch())
	}
}

func (l *loop) showStep(step engine.Step) {
	for _, refusal := range step.Refusals {
		l.showRefusal(refusal)
	}
	for _, epoch := range step.Epochs {
		if epoch.BufferLimited && !l.shown.limitNoted {
			l.shown.limitNoted = true
			l.log.Info("the batch size is held at --buffer, below what the rule asks for; this is usual once the model has settled",
				zap.Int("batch", epoch.Batch))
		}
	}
	if n := len(step.Epochs); n > 0 {
		l.daemon.trace.Write(step.Epochs...)
		l.daemon.board.SetEpoch(step.Epochs[n-1])
	}
	l.daemon.board.Progress(step.Accepted)
	l.showKeys()
	place := l.source.PositionAt(step.Used)
	l.daemon.board.SetAside(l.shown.setAside, iterate.SetAside(place.Counts))
	l.shown.setAside = iterate.SetAside(place.Counts)
	if l.shown.consumed.Load() != nil {
		l.shown.consumed.Store(&place.Offsets)
	}
}

func (l *loop) showKeys() {
	if l.fleet != nil {
		l.daemon.board.SetKeys(l.number(), l.fleet.Len())
	}
}

// showSnapshot follows a snapshot, which may have forgotten keys and have found models out of range.
func (l *loop) showSnapshot(snapshot *engine.Snapshot) {
	l.showKeys()
	if n := len(snapshot.OutOfRange); n > 0 && l.shown.limiter("out_of_range").Allow() {
		l.log.Error("publishing nothing of some keys until their models recover", zap.Int("keys", n), zap.NamedError("first", snapshot.OutOfRange[0]))
	}
}

// showRevoked takes a partition that the member has given up off the board. fleet may be nil.
func (d *Daemon) showRevoked(partition int32, fleet *engine.Fleet) {
	if fleet != nil {
		d.board.Released(fleet.Keys()...)
	}
	d.board.Revoked(partition)
}

func (l *loop) showRefusal(r engine.Refusal) {
	place, reason := r.Place.String(), string(r.Reason)
	l.daemon.board.Refuse(reason, place, r.Message)
	l.shown.rejected[r.Place.Partition]++
	if !l.shown.limiter(r.Reason).Allow() {
		l.shown.unlogged++
		return
	}
	l.logUnlogged()
	l.log.Warn("skipped a record", zap.String("place", place), zap.String("reason", reason), zap.String("cause", r.Message))
}

func (l *loop) logUnlogged() {
	if l.shown.unlogged > 0 {
		l.log.Warn("skipped more records, too many to log each", zap.Int("count", l.shown.unlogged))
		l.shown.unlogged = 0
	}
}

// showRange tells of a model that has left the range of its data, or is back in it.
func (l *loop) showRange(fault error) {
	switch {
	case fault == nil && !l.shown.outOfRange:
		return
	case fault == nil:
		l.log.Info("the model is back in the range of its data")
	case !l.shown.outOfRange:
		l.log.Error("saving and publishing nothing until the model recovers; if it does not, begin a new one under another --name", zap.Error(fault))
	}
	l.daemon.board.Report(monitor.Sink, fault)
	l.shown.outOfRange = fault != nil
}

// lag counts the records waiting in each partition, and is nil for a file. Any goroutine may call it.
func (l *loop) lag() map[int32]int64 {
	consumed := l.shown.consumed.Load()
	if consumed == nil {
		return nil
	}
	lag := map[int32]int64{}
	for partition, end := range l.source.Ends() {
		lag[partition] = max(end-(*consumed)[partition], 0)
	}
	return lag
}
