package group

import (
	"math"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/online"
)

const (
	// minKeptWeight is the least part of its weight that a busy partition keeps in a
	// merge, which steadies the shares. Reports do not come in step, and none come in a takeover.
	minKeptWeight = 0.8
	// Records stamped within timestampTolerance of each other are taken as simultaneous.
	timestampTolerance = time.Second
)

// weigh returns the ledger that follows this one's, given the reports and what the topic holds now.
func (m *Merged) weigh(memory online.Memory, reports []Report, spans map[int32]kafkaconn.Span) Ledger {
	w := weighing{memory: memory, before: m.Ledger, reports: reports, spans: spans}
	if it := m.Iterate; it != nil && it.HalfLife != nil {
		w.pooledHalfLife = new(*it.HalfLife * float64(max(it.CovarianceWindow, 1)))
	}
	return w.ledger()
}

// A weighing works out how much each partition counts in one merge.
//
// A partition's model forgets only as its own samples arrive, so the weight in
// its digest says nothing of its rate. Instead each has a count of its samples
// that fades as the whole topic's arrive, like that of a single model.
type weighing struct {
	memory  online.Memory
	before  Ledger
	reports []Report
	// pooledHalfLife is that of the last merged iterate, or nil.
	pooledHalfLife *float64
	// spans is what the topic holds now.
	spans map[int32]kafkaconn.Span
}

func (w weighing) ledger() Ledger {
	halfLife, arrived := w.halfLife(), w.arrived()
	ledger := make(Ledger, len(w.reports))
	for _, r := range w.reports {
		before, entry := w.before[r.Partition], Entry{Position: r.Position}
		if entry.Latest.IsZero() {
			entry.Latest = before.Latest
		}
		switch {
		case r.Digest == nil:
		case w.memory == online.MemoryAll:
			entry.Weight = r.Digest.Weight()
		case w.added(r) == 0 && r.Offset >= w.spans[r.Partition].End:
			entry.Weight = before.Weight * math.Exp2(-w.arrivedAfter(entry.Latest)/halfLife)
		default:
			entry.Weight = before.Weight*max(math.Exp2(-arrived/halfLife), minKeptWeight) + w.added(r)
		}
		ledger[r.Partition] = entry
	}
	return ledger
}

func (w weighing) added(r Report) float64 { return float64(r.Samples - w.before[r.Partition].Samples) }

func (w weighing) arrived() float64 { return w.arrivedAfter(time.Time{}) }

// arrivedAfter counts the new samples of the partitions that have passed a
// time. A partition that is merely the first to clear a backlog does not age by them.
func (w weighing) arrivedAfter(t time.Time) (samples float64) {
	for _, r := range w.reports {
		if t.IsZero() || r.Latest.Sub(t) > timestampTolerance {
			samples += w.added(r)
		}
	}
	return samples
}

// halfLife is the group's, in samples of the whole topic. Where the models
// choose their own, it is their rate of forgetting, averaged over the new samples,
// or the merged model's if that is faster.
func (w weighing) halfLife() float64 {
	if w.memory >= 1 {
		return float64(w.memory)
	}
	rate, arrived := 0.0, w.arrived()
	for _, r := range w.reports {
		if added := w.added(r); added > 0 && r.HalfLife != nil {
			rate += added / arrived * added / arrived / max(*r.HalfLife, 1)
		}
	}
	if w.memory == online.MemoryAuto && w.pooledHalfLife != nil {
		rate = max(rate, 1/max(*w.pooledHalfLife, 1))
	}
	return 1 / rate
}

// PartitionMemory returns what one partition's model should remember, so that
// a half-life counts the samples of the whole topic. A slow partition gets an
// even share all the same, which keeps its model sound should it speed up.
func PartitionMemory(memory online.Memory, share float64, partitions int) online.Memory {
	if memory < 1 {
		return memory
	}
	return max(memory*online.Memory(max(share, 1/float64(partitions))), 1)
}
