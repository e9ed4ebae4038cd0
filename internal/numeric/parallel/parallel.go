// Package parallel spreads a sum over cores without changing its value: how
// the work is cut depends on its size alone, never on the number of cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// MaxShards bounds the partial results that a caller must keep.
	MaxShards = 8
	// worthCutting is the least number of operations worth waking a core for.
	worthCutting = 4 << 20
)

// Shards returns into how many parts to cut items that cost the given number
// of floating-point operations each: a power of two, to share out evenly, that
// grows as the root of the work, since each part's sum has a cost of its own.
func Shards(items, cost int) int {
	shards := 1
	for shards < MaxShards && 2*shards <= items && float64(items)*float64(cost) >= float64(shards*shards*worthCutting) {
		shards *= 2
	}
	return shards
}

// Bounds returns the range of items that belongs to a shard.
func Bounds(items, shard, shards int) (from, to int) {
	return items * shard / shards, items * (shard + 1) / shards
}

// Padding ends a shard's struct, to keep the next one out of its cache lines.
type Padding [64]byte

// Job is work cut into shards that touch no common memory.
type Job interface {
	RunShard(shard int)
}

// Run returns when every shard of job has run. A single shard runs in place, without allocating.
func Run(job Job, shards int) {
	if shards == 1 {
		job.RunShard(0)
		return
	}
	var next atomic.Int32
	var unfinished sync.WaitGroup
	unfinished.Add(shards)
	work := func() {
		for shard := int(next.Add(1)) - 1; shard < shards; shard = int(next.Add(1)) - 1 {
			job.RunShard(shard)
			unfinished.Done()
		}
	}
	for range min(shards, runtime.GOMAXPROCS(0)) - 1 {
		go work()
	}
	work()
	unfinished.Wait()
}
