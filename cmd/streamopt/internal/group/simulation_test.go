package group

import (
	"testing"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/problem"
)

// A simulation is a group without brokers: a model for each partition, and the merger's arithmetic.
type simulation struct {
	t       *testing.T
	spec    model.Spec
	models  []*model.Model
	reports []Report
	last    *Merged
}

func newSimulation(t *testing.T, spec model.Spec, width, partitions int) *simulation {
	s := &simulation{t: t, spec: spec, reports: make([]Report, partitions), last: new(Merged)}
	for range partitions {
		m, err := model.New(spec, width)
		must(t, err)
		s.models = append(s.models, m)
	}
	return s
}

// add gives a partition the topic's sample of that index. They come ten a second.
func (s *simulation) add(partition, index int, values []float64) {
	must(s.t, s.models[partition].Add(problem.Sample{Values: values}))
	s.reports[partition].Latest = time.Unix(1e9, 0).Add(time.Duration(index) * time.Second / 10)
}

func (s *simulation) merge() *iterate.Iterate {
	for p, m := range s.models {
		r := &s.reports[p]
		r.Partition = int32(p)
		if m.Samples() == r.Samples {
			continue
		}
		r.Samples, r.Digest, r.HalfLife = m.Samples(), m.Digest(), nil
		if it := iterateOf(s.t, m, nil); it.HalfLife != nil {
			r.HalfLife = new(max(*it.HalfLife, float64(it.Batch)))
		}
	}
	next := &Merged{Ledger: s.last.weigh(s.spec.Memory, s.reports, nil)}
	must(s.t, next.pool(s.spec, s.models[0].Width(), s.reports, s.last))
	s.last = next
	return next.Iterate
}
