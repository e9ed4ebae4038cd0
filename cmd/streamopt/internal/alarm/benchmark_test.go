package alarm

import (
	"fmt"
	"testing"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

func BenchmarkJudge(b *testing.B) {
	for _, dim := range []int{8, 32, widestDense, 200, 2000} {
		b.Run(fmt.Sprint(dim), func(b *testing.B) {
			samples := synth.NewDrift(dim, 5, 1).Take(1024)
			m, err := New(Options{WarmUp: 400, Hold: 1000, FalseAlarmRate: 0.01}, Shape{Dim: dim, Rank: 5})
			if err != nil {
				b.Fatal(err)
			}
			item := &ingest.Item{Record: new(ingest.Record)}
			for i := 0; b.Loop(); i++ {
				item.Values = samples[i%len(samples)]
				m.Judge(item)
			}
		})
	}
}
