package model

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/problem"
)

func fed(t *testing.T, spec Spec, rows [][]float64) *Model {
	t.Helper()
	m, err := New(spec, len(rows[0]))
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows {
		if err := m.Add(problem.Sample{Values: row}); err != nil {
			t.Fatal(err)
		}
	}
	return m
}

func TestAWindowIsTheCovarianceOfItsSamples(t *testing.T) {
	rows := synth.NewDrift(4, 2, 1).Take(13)
	m := fed(t, Spec{Problem: iterate.Karcher, CovarianceWindow: 10}, rows)
	var want mat.SymDense
	stat.CovarianceMatrix(&want, mat.NewDense(10, 4, slices.Concat(rows[:10]...)), nil)
	it := iterateOf(t, m, nil)
	if it.Samples != 13 || !floats.EqualApprox(slices.Concat(it.Matrix...), mat.DenseCopyOf(&want).RawMatrix().Data, 1e-12) {
		t.Errorf("%d samples gave %v", it.Samples, it.Matrix)
	}
	if err := m.Add(problem.Sample{Values: []float64{1, math.NaN(), 3, 4}}); !errors.Is(err, problem.ErrValue) || m.Samples() != 13 {
		t.Errorf("a gap gave %v", err)
	}
}

func TestIteratesReportMovementAndMarkAChangeOnce(t *testing.T) {
	stream := synth.NewDrift(20, 2, 1)
	m := fed(t, Spec{Rank: 2, Center: true}, stream.Take(3000))
	previous, marks, largest := iterateOf(t, m, nil), 0, 0.0
	if again := iterateOf(t, m, previous); again.Movement > 1e-14 {
		t.Errorf("no samples moved it by %g", again.Movement)
	}
	stream.Jump()
	for _, row := range stream.Take(500) {
		if err := m.Add(problem.Sample{Values: row}); err != nil {
			t.Fatal(err)
		}
		it := iterateOf(t, m, previous)
		if err := it.Validate(); err != nil {
			t.Fatal(err)
		}
		if it.RegimeChange {
			marks++
		}
		previous, largest = it, max(largest, it.Movement)
	}
	if ratio := floats.Sum(previous.ExplainedVarianceRatio); marks != 1 || largest < 0.5 || math.Abs(ratio-47.0/65) > 0.05 {
		t.Errorf("%d marks, a largest movement of %g, and %g explained", marks, largest, ratio)
	}
}

func TestASavedIterateThatCountedTooManyRegimesHidesNoJump(t *testing.T) {
	m, err := New(Spec{Rank: 2, Center: true}, 12)
	if err != nil {
		t.Fatal(err)
	}
	stream := synth.NewDrift(12, 2, 1)
	after := func(samples int, previous *iterate.Iterate) *iterate.Iterate {
		for _, row := range stream.Take(samples) {
			if err := m.Add(problem.Sample{Values: row}); err != nil {
				t.Fatal(err)
			}
		}
		return iterateOf(t, m.Clone(), previous)
	}
	saved := after(2000, nil)
	saved.Regime++
	m.CountRegimesFrom(saved)
	calm := after(100, saved)
	stream.Jump()
	if jumped := after(500, calm); calm.Regime != 1 || calm.RegimeChange || jumped.Regime != 2 || !jumped.RegimeChange {
		t.Errorf("regime %d, marked %t, and then %d, marked %t", calm.Regime, calm.RegimeChange, jumped.Regime, jumped.RegimeChange)
	}
}

func TestLimitsRefuseAtTheStart(t *testing.T) {
	for _, c := range []struct {
		spec  Spec
		width int
		says  string
	}{
		{Spec{Rank: 1000}, 100000, "rank times dimension"},
		{Spec{Buffer: 1 << 20}, 1000, "1 GiB"},
		{Spec{}, 1, "at least 2 features"},
		{Spec{Problem: iterate.Karcher, CovarianceWindow: 5}, 8, "--shrinkage"},
		{Spec{Problem: iterate.Karcher, CovarianceWindow: 5000}, 2000, "limit of 1024"},
	} {
		if _, err := New(c.spec, c.width); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%+v: got %v, want %q", c.spec, err, c.says)
		}
	}
}

func iterateOf(t *testing.T, m *Model, previous *iterate.Iterate) *iterate.Iterate {
	t.Helper()
	it, err := m.Iterate(previous)
	if err != nil {
		t.Fatal(err)
	}
	return it
}
