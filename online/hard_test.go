package online_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func degenerateStreams(dim int) map[string][][]float64 {
	const n = 330
	rows, rng := synth.NewDrift(dim, 1, 1).Take(n), synth.NewRand(1)
	change := func(f func(i, j int, v float64) float64) [][]float64 { return mapped(rows, f) }
	return map[string][][]float64{
		"zeros":    change(func(int, int, float64) float64 { return 0 }),
		"repeated": change(func(_, j int, _ float64) float64 { return rows[0][j] }),
		"rank one": change(func(i, j int, _ float64) float64 { return rows[i][0] * rows[0][j] }),
		"wakes up": change(func(i, _ int, v float64) float64 { return v * float64(i/200) }),
		"dies":     change(func(i, _ int, v float64) float64 { return v * float64(1-i/200) }),
		"huge":     change(func(_, _ int, v float64) float64 { return v * 1e58 }),
		"tiny":     change(func(_, _ int, v float64) float64 { return v * 1e-160 }),
		"small":    change(func(_, _ int, v float64) float64 { return v * 1e-72 }),
		"leaps":    change(func(i, _ int, v float64) float64 { return v * math.Pow(10, float64(i/100%2*125-67)) }),
		"wild":     change(func(_, _ int, v float64) float64 { return v * math.Pow(10, float64(rng.IntN(150)-92)) }),
		"gaps":     withGaps(rows, 0.95),
	}
}

func TestDegenerateStreamsAlwaysGiveASoundModel(t *testing.T) {
	for name, rows := range degenerateStreams(9) {
		for variant := range 32 {
			options := problem.SubspaceOptions{Dim: 9, Rank: 3, Standardize: variant&1 > 0, Uncentered: variant&2 > 0}
			newProblem, memory := problem.NewPCA, online.MemoryAuto
			if variant&4 > 0 {
				newProblem = problem.NewCompletion
			}
			if variant&8 > 0 {
				memory = online.MemoryNone
			}
			if variant&16 > 0 {
				options.Dim, options.Rank = 2, 1
			}
			t.Run(fmt.Sprint(name, "/", variant), func(t *testing.T) {
				sound := checkSound
				if name == "wild" && variant&4 > 0 { // least squares on sizes 10¹⁵⁰ apart does leave the range, and says so
					sound = checkWellFormed
				}
				checkThroughout(t, sound, func() problem.Problem { return mustProblem(newProblem(options)) }, options.Dim, memory, rows)
			})
		}
	}
}

// checkThroughout tracks, restarts and fits the first dim features of rows.
func checkThroughout(t *testing.T, sound func(testing.TB, *online.Estimate), newProblem func() problem.Problem, dim int, memory online.Memory, rows [][]float64) {
	tracker, data := track(t, newProblem(), online.Options{Memory: memory}, nil), online.NewDataset(newProblem())
	for i, row := range rows {
		if i < 4 || i%64 == 1 {
			sound(t, tracker.Estimate())
		}
		if sample := (problem.Sample{Values: row[:dim]}); !math.IsNaN(row[0]) || !math.IsNaN(row[1]) {
			check(t, errors.Join(tracker.Add(sample), data.Add(sample)))
		}
	}
	check(t, track(t, newProblem(), online.Options{}, nil).UnmarshalBinary(state(t, tracker)))
	result, err := online.Fit(t.Context(), data, online.FitOptions{MaxPasses: 10})
	check(t, err)
	sound(t, &result.Estimate)
}

func TestAFewSamplesGiveTheirExactPCA(t *testing.T) {
	rows := synth.NewDrift(30, 2, 2).Take(6)
	components, variances := exactPCA(rows, 4)
	e := track(t, pca(30, 4), online.Options{}, rows).Estimate()
	atMost(t, "the error", synth.SubspaceError(e.Components, components)+floats.Distance(e.Variances, variances, 2), 1e-9)
}

func TestUnitsDoNotMatter(t *testing.T) {
	rows := synth.NewDrift(20, 3, 3).Take(4000)
	want := track(t, pca(20, 3), online.Options{}, rows).Estimate()
	for _, c := range [][2]float64{{1e-30, 0}, {1e30, 0}, {1, 1e9}} {
		got := track(t, pca(20, 3), online.Options{}, mapped(rows, func(_, _ int, v float64) float64 { return c[0]*v + c[1] })).Estimate()
		atMost(t, fmt.Sprint("the change under scale and shift ", c), synth.SubspaceError(got.Components, want.Components), 1e-9)
	}
}

func TestOneHugeFeatureHidesNoOtherComponent(t *testing.T) {
	rows := mapped(synth.NewDrift(20, 4, 4).Take(6000), func(_, j int, v float64) float64 { return v * math.Pow(1e6, float64(j/19)) })
	components, _ := exactPCA(rows, 4)
	atMost(t, "the tracker's error", synth.SubspaceError(track(t, pca(20, 4), online.Options{}, rows).Estimate().Components, components), 1e-3)
	atMost(t, "the fit's error", synth.SubspaceError(fit(t, plainPCA(20, 4), online.FitOptions{}, rows).Components, components), 1e-9)
}

func TestStandardizingIgnoresScalesAndConstants(t *testing.T) {
	rows := synth.NewDrift(20, 3, 5).Take(5000)
	estimate := func(f func(j int, v float64) float64) *online.Estimate {
		p := mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 20, Rank: 3, Standardize: true}))
		return track(t, p, online.Options{}, mapped(rows, func(_, j int, v float64) float64 { return f(j, v*float64(min(j, 1))) })).Estimate()
	}
	want, got := estimate(func(_ int, v float64) float64 { return v }), estimate(func(j int, v float64) float64 { return (v + 1e3) * math.Pow(10, float64(12-j)) })
	atMost(t, "the change", synth.SubspaceError(got.Components, want.Components), 1e-12)
	if got.Scale[0] != 1 || got.Components[0][0] != 0 || math.Abs(got.TotalVariance-19) > 1e-9 {
		t.Errorf("the constant has scale %g and loading %g, in a total variance of %g", got.Scale[0], got.Components[0][0], got.TotalVariance)
	}
}

func TestASpikeIsCountedAndDoesNoHarm(t *testing.T) {
	stream := synth.NewDrift(20, 3, 6)
	rows := stream.Take(3000)
	for name, newProblem := range map[string]func(int, int) problem.Problem{"pca": pca, "completion": completion} {
		for _, memory := range []online.Memory{online.MemoryAuto, online.MemoryAll} {
			for _, at := range []int{0, 63, 1500, 2999} {
				spiked := slices.Clone(rows)
				spiked[at] = floats.ScaleTo(make([]float64, 20), 1e6, synth.Gaussian(synth.NewRand(1), 20))
				e := track(t, newProblem(20, 3), online.Options{Memory: memory}, spiked).Estimate()
				if err := stream.Error(e.Components); err > 0.004 || e.Spikes != 1 || e.Samples != 3000 || e.Regime != 0 {
					t.Errorf("%s, memory %v, spike at %d: error %.2g, %d spikes, regime %d", name, memory, at, err, e.Spikes, e.Regime)
				}
			}
		}
	}
}

func TestGapsAreFilledFromTheModel(t *testing.T) {
	stream := synth.NewDrift(30, 3, 7)
	rows := mapped(stream.Take(8000), func(_, j int, v float64) float64 { return v + 100*float64(j) })
	_, variances := exactPCA(rows, 3)
	gappy := withGaps(rows, 0.25)
	for _, row := range gappy[:500] { // a sensor that starts late
		row[29] = math.NaN()
	}
	for name, e := range map[string]*online.Estimate{
		"tracker": track(t, pca(30, 3), online.Options{}, gappy).Estimate(), "fit": &fit(t, plainPCA(30, 3), online.FitOptions{}, gappy).Estimate,
	} {
		atMost(t, name+": the error", stream.Error(e.Components), 0.004)
		// Filling by the mean would lose 44%.
		atMost(t, name+": the variance lost", math.Abs(1-floats.Sum(e.Variances)/floats.Sum(variances)), 0.05)
	}
}
