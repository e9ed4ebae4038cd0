package compare

import (
	"math"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// metered is a problem whose clock advances a microsecond per gradient evaluation.
type metered struct {
	problem.Problem
	clock time.Time
}

func (m *metered) Gradient(dst, x []float64, batch []problem.Sample) problem.Evaluation {
	m.clock = m.clock.Add(time.Duration(len(batch)) * time.Microsecond)
	return m.Problem.Gradient(dst, x, batch)
}

// meteredSearch is set on a small Karcher mean.
func meteredSearch(t *testing.T) *search {
	t.Helper()
	karcher, err := problem.NewKarcher(problem.KarcherOptions{Order: 3})
	if err != nil {
		t.Fatal(err)
	}
	p := &metered{Problem: karcher}
	a := &arena{
		data: online.NewDataset(p), given: online.Parameters{MinBatch: 50}, accuracies: []float64{1e-3, 1e-6, 1e-9}, maxPasses: 30,
		log: zap.NewNop(), now: func() time.Time { return p.clock },
	}
	for _, matrix := range synth.Matrices(400, 3, 20, 1) {
		if err := a.data.Add(problem.Sample{Values: matrix}); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := a.findOptimum(t.Context(), model.Spec{}); err != nil {
		t.Fatal(err)
	}
	s, err := newSearch(t.Context(), a, 0)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestMeasuringIsChargedToNobody(t *testing.T) {
	s := meteredSearch(t)
	for _, setting := range []setting{{algorithm: online.SVRG, step: 0.1}, {algorithm: online.SGD, step: 0.1}, {algorithm: online.CG}} {
		c, err := s.run(t.Context(), setting, 1, 30, nil)
		if err != nil || len(c.points) < 3 {
			t.Fatal(c, err)
		}
		for i, m := range c.points {
			if math.Round(1e6*m.seconds) != float64(m.ifo) {
				t.Errorf("%v: the clock saw %.0f evaluations, and the solver made %d", setting.algorithm, 1e6*m.seconds, m.ifo)
			}
			if want := uint64(i) * (400 + 2*20*20); setting.algorithm == online.SVRG && m.ifo != want {
				t.Errorf("%d evaluations after %d epochs, want %d", m.ifo, i, want)
			}
		}
	}
}

func TestSearchFindsTheStepThatTryingAllFinds(t *testing.T) {
	// The first guess may be far too small, or so large that it diverges.
	for _, guess := range []float64{1e-4, 0.3, 1e3} {
		s := meteredSearch(t)
		s.first = online.Epoch{Step: guess}
		found, err := s.tune(t.Context(), online.SVRG)
		if err != nil {
			t.Fatal(err)
		}
		for above := range 24 {
			other := setting{algorithm: online.SVRG, step: gridValue(1e-3, above)}
			c, err := s.run(t.Context(), other, 0, s.maxPasses, nil)
			if err != nil {
				t.Fatal(err)
			}
			if c.cost(s.accuracies) < found.curve.cost(s.accuracies)-1e-3 {
				t.Errorf("from %g the search chose %s, but %s needs fewer passes", guess, found.flags(), other.flags())
			}
		}
	}
}

func TestCellsShowMedianAndRange(t *testing.T) {
	never := math.Inf(1)
	for want, figures := range map[string][]float64{
		"3.0": {2.99, 3, 3.01}, "0.012": {0.0123}, "120": {120.4}, "-": {never, never},
		"2.0 (1.0..3.0)": {1, 3}, "15 (9.0..-)": {9, 15, never}, "- (9.0..-)": {9, never, never},
	} {
		if got := cell(figures); got != want {
			t.Errorf("%v is shown as %q, want %q", figures, got, want)
		}
	}
}
