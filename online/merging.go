package online

import (
	"runtime"

	"github.com/streamopt/streamopt/internal/numeric/parallel"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// merging adds the summary of a batch to every waking rung. No rung reads
// another, so large ones are shared out among cores to the same result.
type merging struct {
	batch *summary.Summary
	rungs []*rung
	// problems has one for each shard, for the sake of its scratch space.
	problems []summarizer
	shards   int
}

func (m *merging) run(p summarizer, l *ladder, batch *summary.Summary) {
	const worthSharing, mostShards = 1 << 17, 4
	m.batch, m.rungs, m.shards = batch, m.rungs[:0], 1
	for _, r := range l.waking() {
		m.rungs = append(m.rungs, r)
	}
	if p.Shape().Rank*len(batch.Values) >= worthSharing {
		m.shards = min(len(m.rungs), runtime.GOMAXPROCS(0), mostShards)
	}
	if m.problems == nil {
		m.problems = []summarizer{p}
	}
	for len(m.problems) < m.shards {
		m.problems = append(m.problems, p.Clone())
	}
	parallel.Run(m, m.shards)
}

func (m *merging) RunShard(shard int) {
	for i := shard; i < len(m.rungs); i += m.shards {
		r := m.rungs[i]
		r.Discount(keep(int(m.batch.Weight), r.halfLife))
		m.problems[shard].Merge(&r.Summary, m.batch)
	}
}
