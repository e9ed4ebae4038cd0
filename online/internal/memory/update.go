package memory

import (
	"runtime"

	"github.com/streamopt/streamopt/internal/numeric/parallel"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// Merges are shared among at most mostShards cores, once rank times size reaches worthSharing.
	worthSharing, mostShards = 1 << 17, 4
)

// update adds the summary of a batch to every waking candidate. No candidate
// reads another, so large ones are shared out among cores to the same result.
//
// Filled gaps repeat the past, and so would keep its early errors alive. The
// share f of the batch that does so takes the place of as much of the past,
// which weighs sample t by t^power, with power = f/(1−f), while the weights go on counting samples.
type update struct {
	batch      *summary.Summary
	power, age float64
	candidates []*candidate
	// problems has one for each shard, for the sake of its scratch space.
	problems []summary.Merger
	shards   int
}

// run takes a batch that follows age samples of its regime.
func (u *update) run(p Problem, b *bank, batch *summary.Summary, repetition, age float64) {
	u.batch, u.power, u.age, u.candidates, u.shards = batch, repetition/(1-repetition), age, u.candidates[:0], 1
	for _, c := range b.waking() {
		u.candidates = append(u.candidates, c)
	}
	if p.Shape().Rank*len(batch.Values) >= worthSharing {
		u.shards = min(len(u.candidates), runtime.GOMAXPROCS(0), mostShards)
	}
	if u.problems == nil {
		u.problems = []summary.Merger{p}
	}
	for len(u.problems) < u.shards {
		u.problems = append(u.problems, p.Clone())
	}
	parallel.Run(u, u.shards)
}

func (u *update) RunShard(shard int) {
	n := u.batch.Weight
	for i := shard; i < len(u.candidates); i += u.shards {
		c := u.candidates[i]
		kept := 1 / (1 + u.power*c.Weight/max(u.age, c.Weight, 1))
		c.Discount(kept)
		c.Discount(summary.Keep(int(n), c.halfLife))
		u.problems[shard].Merge(&c.Summary, u.batch)
		if kept < 1 {
			c.Discount(((c.Weight-n)/kept + n) / c.Weight)
		}
	}
}
