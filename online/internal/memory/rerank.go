package memory

import (
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// Components returns those of the model in use, for reading.
func (h *History) Components() []float64 { return h.estimate.Components }

// Reranked returns a history of p, which is h's problem at another rank.
// It goes on with h's counts, but remembers
// only start, a summary of any rank. Its components continue the given ones, and
// its control limits begin from some samples that start has learned.
func (h *History) Reranked(p Problem, start *summary.Summary, components []float64, learned []problem.Sample) *History {
	r := New(p, h.Kind, h.SpikeLimit, 0)
	r.log.most = h.log.most
	r.Spikes, r.RegimeFrom, r.extent = h.Spikes, h.RegimeFrom, h.extent.clone()
	r.detector.regimes, r.detector.lastAlarm = h.detector.regimes, h.detector.lastAlarm
	converted := summary.NewRunning(p)
	p.Merge(&converted, start)
	r.bank.restart(&converted)
	r.estimate.Components = components
	p.Estimate(&r.estimate, r.Current())
	r.part.Spread(learned, 0, mostScored)
	scores := make([]summary.Score, len(r.part.Samples))
	p.Score(scores, r.Current(), r.Current(), r.part.Samples)
	r.log.Add(scores)
	return r
}
