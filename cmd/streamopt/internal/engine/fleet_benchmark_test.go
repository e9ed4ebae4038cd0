package engine

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

type wideSource struct{ fileSource }

func (wideSource) Schema() *ingest.Schema { return &ingest.Schema{Dim: 8} }

// BenchmarkFleet gives keys of 8 features their samples in turn, on one core.
func BenchmarkFleet(b *testing.B) {
	const keys, each = 1000, 1200
	stream := synth.NewDrift(8, 2, 1).Take(each + keys)
	items := itemsOf(stream[:keys])
	for i := range items {
		items[i].Key = strconv.Itoa(i)
	}
	for b.Loop() {
		before := liveBytes()
		start, err := RestoreFleet("m", FleetOptions{
			Spec: model.Spec{Rank: 2, Center: true, Buffer: 64, SpikeLimit: 8}, Spread: inOrder,
			Prepare: func(*ingest.Schema) (Limits, error) { return Limits{Keys: keys}, nil },
		}, nil, nil)
		must(b, err)
		s := New(Options{}, start, wideSource{})
		for round := range each {
			for i := range items {
				items[i].Values = stream[round+i]
			}
			_, err := s.Step(items, 0)
			must(b, err)
		}
		b.ReportMetric((liveBytes()-before)/keys, "B/key")
		runtime.KeepAlive(s)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*keys*each), "ns/sample")
}

func inOrder(jobs int, do func(int)) {
	for job := range jobs {
		do(job)
	}
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
