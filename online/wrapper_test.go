package online_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// counting counts the gradients of single samples.
type counting struct {
	problem.Problem
	gradients uint64
}

func (c *counting) Gradient(dst, x []float64, batch []problem.Sample) problem.Evaluation {
	c.gradients += uint64(len(batch))
	return c.Problem.Gradient(dst, x, batch)
}

type unwrapping struct{ *counting }

func (u unwrapping) Unwrap() problem.Problem { return u.Problem }

// checkAlike allows for rounding, since a wrapper's gradients cannot use what its problem has kept of a batch.
func checkAlike(t *testing.T, got, want *online.Estimate) {
	t.Helper()
	numbers := func(e *online.Estimate) []float64 {
		return slices.Concat(e.Mean, e.Scale, e.Variances, slices.Concat(e.Components...), slices.Concat(e.Matrix...))
	}
	if !floats.EqualApprox(numbers(got), numbers(want), 1e-5) || got.HalfLife != want.HalfLife || got.Regime != want.Regime || got.Epoch.IFO != want.Epoch.IFO {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAWrapperThatUnwrapsChangesNothing(t *testing.T) {
	for name, s := range scenarios() {
		t.Run(name, func(t *testing.T) {
			inner := unwrapping{&counting{Problem: s.problem()}}
			wrapped, bare := track(t, unwrapping{&counting{Problem: inner}}, online.Options{}, s.rows), track(t, s.problem(), online.Options{}, s.rows)
			if name == "high rank" { // its batches may differ
				atMost(t, "the distance", synth.SubspaceError(wrapped.Estimate().Components[:3], bare.Estimate().Components[:3]), 1e-4)
			} else {
				checkAlike(t, wrapped.Estimate(), bare.Estimate())
			}
			if ifo := wrapped.LastEpoch().IFO; inner.gradients != ifo {
				t.Errorf("the tracker's wrapper counted %d gradients of %d", inner.gradients, ifo)
			}

			inner = unwrapping{&counting{Problem: s.problem()}}
			got, want := fit(t, inner, online.FitOptions{MaxPasses: 20}, s.rows[:300]), fit(t, s.problem(), online.FitOptions{MaxPasses: 20}, s.rows[:300])
			if checkAlike(t, &got.Estimate, &want.Estimate); inner.gradients != got.Epoch.IFO {
				t.Errorf("the fit's wrapper counted %d gradients of %d", inner.gradients, got.Epoch.IFO)
			}
		})
	}
}

func TestAWrapperThatHidesASettingIsRefused(t *testing.T) {
	subspace := func(o problem.SubspaceOptions) problem.SubspaceOptions { o.Dim, o.Rank = 4, 1; return o }
	for lost, p := range map[string]problem.Problem{
		"centring":      pca(4, 1),
		"standardising": mustProblem(problem.NewPCA(subspace(problem.SubspaceOptions{Uncentered: true, Standardize: true}))),
		"spare":         mustProblem(problem.NewPCA(subspace(problem.SubspaceOptions{Uncentered: true}))),
		"ridge":         mustProblem(problem.NewCompletion(subspace(problem.SubspaceOptions{Uncentered: true}))),
		"shrinkage":     mustProblem(problem.NewKarcher(problem.KarcherOptions{Order: 2, Shrinkage: 0.1})),
	} {
		_, tracking := online.NewTracker(&counting{Problem: p}, online.Options{Memory: online.MemoryNone})
		data := online.NewDataset(&counting{Problem: p})
		feed(t, data, [][]float64{{1, 0, 0, 1}})
		_, fitting := online.Fit(t.Context(), data, online.FitOptions{})
		for _, err := range []error{tracking, fitting} {
			if err == nil || !strings.Contains(err.Error(), lost) || !strings.Contains(err.Error(), "Unwrap") {
				t.Errorf("without its %s: %v", lost, err)
			}
		}
	}
	if _, err := online.NewTracker(&counting{Problem: karcher(2)}, online.Options{}); err == nil || !strings.Contains(err.Error(), "memory") {
		t.Errorf("without its memory: %v", err)
	}
}

func TestThePapersOwnCostNeedsNoUnwrap(t *testing.T) {
	p := &counting{Problem: mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 6, Rank: 2, Uncentered: true, Plain: true}))}
	stream := synth.NewDrift(6, 2, 1)
	tracker := track(t, p, online.Options{Memory: online.MemoryNone}, stream.Take(3000))
	atMost(t, "the error", stream.Error(synth.Rows(tracker.Estimate().Point, 6)), 0.01)
	for _, c := range []struct {
		sample problem.Sample
		cause  error
	}{
		{problem.Sample{Values: []float64{1, 2}}, problem.ErrShape},
		{problem.Sample{Values: []float64{1, 2}, Indices: []int32{0, 3}}, problem.ErrShape},
		{problem.Sample{Values: []float64{1, 2, 3, 4, 5, math.NaN()}}, problem.ErrValue},
	} {
		if err := tracker.Add(c.sample); !errors.Is(err, c.cause) {
			t.Errorf("%v gave %v", c.sample, err)
		}
	}
	data := online.NewDataset(&counting{Problem: completion(6, 2)})
	if err := data.Add(problem.Sample{Values: []float64{1}, Indices: []int32{6}}); !errors.Is(err, problem.ErrShape) {
		t.Errorf("an index out of range gave %v", err)
	}
}
