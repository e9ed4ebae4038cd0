package group

import (
	"fmt"
	"testing"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// BenchmarkMerge times one merge in which every partition has a new report.
func BenchmarkMerge(b *testing.B) {
	const dim, rank, fullBuffer = 200, 5, 1100
	spec := model.Spec{Rank: rank, Center: true}
	var digests []*online.Digest
	for seed := range uint64(20) {
		m, err := model.New(spec, dim)
		must(b, err)
		for _, values := range synth.NewDrift(dim, rank, seed).Take(fullBuffer) {
			must(b, m.Add(problem.Sample{Values: values}))
		}
		digests = append(digests, m.Digest())
	}
	for _, partitions := range []int{6, 100, 1000} {
		b.Run(fmt.Sprint(partitions, " partitions"), func(b *testing.B) {
			kafka, ctx := kafkatest.New(b), b.Context()
			client, err := kafkaconn.Connect(ctx, kafka.Config(), nil)
			must(b, err)
			b.Cleanup(client.Close)
			store, err := openStore(ctx, storeOptions(client, kafka.Name("checkpoints")), 0)
			must(b, err)
			_, err = store.Features(ctx, &Features{Width: dim, Rank: rank})
			must(b, err)
			merger, samples := store.NewMerger(spec, 0), uint64(0)
			var reading, merging time.Duration
			for b.Loop() {
				samples += fullBuffer
				for p := range partitions {
					must(b, store.Partition(int32(p)).Report(ctx, Report{Position: Position{Samples: samples}, Digest: digests[p%len(digests)]}))
				}
				start := time.Now()
				_, err := merger.Poll(ctx)
				must(b, err)
				polled := time.Now()
				merged, err := merger.Merge(ctx, map[int32]kafkaconn.Span{})
				if must(b, err); merged == nil {
					b.Fatal("nothing was merged")
				}
				reading, merging = reading+polled.Sub(start), merging+time.Since(polled)
			}
			b.ReportMetric(1000*reading.Seconds()/float64(b.N), "reading-ms")
			b.ReportMetric(1000*merging.Seconds()/float64(b.N), "merging-ms")
		})
	}
}
