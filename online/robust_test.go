package online_test

import (
	"context"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

var robustly = online.Options{Robust: true}

func fitWith(tb testing.TB, p problem.Problem, options online.FitOptions, rows [][]float64) *online.Result {
	tb.Helper()
	data := online.NewDataset(p)
	feed(tb, data, rows)
	result, err := online.Fit(context.Background(), data, options)
	check(tb, err)
	return result
}

func TestDamageCostsARobustModelLittle(t *testing.T) {
	const dim, rank = 40, 3
	stream := synth.NewDrift(dim, rank, 5)
	clean := stream.Take(5000)
	exact, _ := exactPCA(clean, rank)
	for _, damage := range synth.Damages {
		rows := damage.Apply(clean, 6)
		tracked := track(t, pca(dim, rank), robustly, rows).Estimate()
		fitted := &fitWith(t, pca(dim, rank), online.FitOptions{Robust: true}, rows).Estimate
		for name, e := range map[string]*online.Estimate{"tracked": tracked, "fitted": fitted} {
			checkSound(t, e)
			atMost(t, damage.Name+", "+name+": the error over exact PCA's", stream.Error(e.Components)/stream.Error(exact), 1.4)
			if e.Samples != 5000 || e.Discounted.Samples+e.Discounted.Cells < 30 {
				t.Errorf("%s, %s: %d samples, and discounted %+v", damage.Name, name, e.Samples, *e.Discounted)
			}
		}
		if plain := track(t, pca(dim, rank), online.Options{}, rows).Estimate(); stream.Error(plain.Components) < 2*stream.Error(exact) {
			t.Errorf("%s does no harm, and so tests nothing", damage.Name)
		}
	}
}

func TestAStrongComponentHidesNoDamageAtTheStart(t *testing.T) {
	for seed := range uint64(3) {
		stream := synth.NewDrift(60, 4, seed)
		stream.Spread = []float64{100, 20, 5, 2}
		clean := stream.Take(1500)
		for _, damage := range synth.Damages {
			e := track(t, pca(60, 4), robustly, damage.Apply(clean, 10+seed)).Estimate()
			atMost(t, damage.Name+": the error", stream.Error(e.Components), 0.1)
		}
	}
}

func TestDamageAmongGapsIsDiscounted(t *testing.T) {
	const dim, rank = 40, 3
	stream := synth.NewDrift(dim, rank, 7)
	clean := stream.Take(4000)
	for name, p := range map[string]func(int, int) problem.Problem{"pca": pca, "completion": completion} {
		undamaged := stream.Error(track(t, p(dim, rank), online.Options{}, withGaps(clean, 0.3)).Estimate().Components)
		rows := withGaps(synth.WildRows(0.02, 10, 0)(synth.WildCells(0.02, 10)(clean, 1), 2), 0.3)
		atMost(t, name+", tracked", stream.Error(track(t, p(dim, rank), robustly, rows).Estimate().Components)/undamaged, 1.4)
		atMost(t, name+", fitted", stream.Error(fitWith(t, p(dim, rank), online.FitOptions{Robust: true}, rows).Components)/undamaged, 1.4)
	}
}

func TestTheCountsAreOfWhatWasPlanted(t *testing.T) {
	rows := synth.NewDrift(30, 3, 1).Take(3010)
	for i := 100; i < len(rows); i += 100 {
		floats.Scale(20, rows[i])
		rows[i+5][i%29] = 1e30
	}
	for _, row := range rows[1010:1090] {
		row[29] = 0.25 // a plausible value, but a frozen one; the first three pass
	}
	const samples, cells, byChance = 30, 30 + 77, 2
	if got := *track(t, pca(30, 3), robustly, rows).Estimate().Discounted; got.Samples != samples || got.Cells < cells || got.Cells > cells+byChance {
		t.Errorf("discounted %+v, want %d samples and %d cells", got, samples, cells)
	}
}

func TestHealthyStreamsOfEveryKindAreLeftAlone(t *testing.T) {
	const n = 3000
	draw := func(dim, rank int, noise float64, spread ...float64) [][]float64 {
		stream := synth.NewDrift(dim, rank, 3)
		if stream.Noise = noise; spread != nil {
			stream.Spread = spread
		}
		return stream.Take(n)
	}
	rng := synth.NewRand(4)
	for name, rows := range map[string][][]float64{
		"narrow":             draw(3, 1, 1),
		"too few directions": draw(12, 5, 0.1, 100, 30, 10, 3, 1),
		"exact":              draw(12, 2, 0),
		"constant":           mapped(draw(4, 1, 1), func(int, int, float64) float64 { return 7 }),
		"in other units":     mapped(draw(12, 2, 1), func(_, j int, v float64) float64 { return 1e8 + v*math.Pow(3, float64(j)) }),
		"with switches": mapped(draw(12, 2, 1), func(i, j int, v float64) float64 {
			return []float64{math.Floor(rng.Float64() + 0.02), float64(i / 400 % 2), math.Round(v), v}[min(j, 3)]
		}),
		"with a late feature": mapped(draw(12, 2, 1), func(i, j int, v float64) float64 {
			if j == 0 && (i < 1000 || i%10 > 0) {
				return math.NaN()
			}
			return v + 1000
		}),
	} {
		rank := min(2, len(rows[0])-1)
		e := track(t, pca(len(rows[0]), rank), robustly, rows).Estimate()
		checkSound(t, e)
		atMost(t, name+": the share discounted", float64(e.Discounted.Samples+e.Discounted.Cells)/n, 0.01)
	}
}

func TestARobustTrackerFollowsARealChange(t *testing.T) {
	const dim, rank, before = 30, 3, 4000
	for name, change := range map[string]func([]float64){
		"a jump":        nil,
		"a new level":   func(row []float64) { floats.AddConst(500, row) },
		"a new size":    func(row []float64) { floats.Scale(100, row) },
		"one new level": func(row []float64) { row[3] += 20 },
	} {
		stream := synth.NewDrift(dim, rank, 2)
		rows := stream.Take(before)
		if change == nil {
			stream.Jump()
		}
		for _, row := range stream.Take(1500) {
			if rows = append(rows, row); change != nil {
				change(row)
			}
		}
		e := track(t, pca(dim, rank), robustly, synth.WildRows(0.02, 10, 0)(rows, 1)).Estimate()
		clean := track(t, pca(dim, rank), online.Options{}, rows).Estimate()
		atMost(t, name+": the error", stream.Error(e.Components), 2*stream.Error(clean.Components))
		atMost(t, name+": the error of the mean", floats.Distance(e.Mean, clean.Mean, 2), 0.2*math.Sqrt(clean.TotalVariance))
		if change == nil && e.Regime != 1 {
			t.Errorf("%d changes of regime", e.Regime)
		}
	}
}

func TestOnlyLastingDamageCallsForRobust(t *testing.T) {
	stream := synth.NewDrift(40, 3, 1)
	clean := stream.Take(2000)
	stream.Jump()
	healthy := map[string][][]float64{
		"clean":   clean,
		"a jump":  slices.Concat(clean, stream.Take(400)),
		"a spike": slices.Concat(clean, mapped(clean[:1], func(_, _ int, v float64) float64 { return 1e6 * v }), clean[:100]),
		"gaps":    withGaps(clean, 0.3),
	}
	for name, rows := range healthy {
		if track(t, pca(40, 3), online.Options{}, rows).NeedsRobust() {
			t.Errorf("%s needs it", name)
		}
	}
	for _, damage := range synth.Damages {
		if rows := damage.Apply(clean, 77); damage.Name != "stuck sensors" && !track(t, pca(40, 3), online.Options{}, rows).NeedsRobust() {
			t.Errorf("%s does not need it", damage.Name)
		}
	}
}

// The geometric median of matrices that commute is that of their logarithms, which Weiszfeld's iteration finds.
func TestARobustKarcherMeanIsTheGeometricMedian(t *testing.T) {
	for _, order := range []int{3, 34} { // in the lanes of the CPU's vectors, and too large for them
		rng, n := synth.NewRand(1), 3000/order
		logs, rows := make([][]float64, n), make([][]float64, n)
		diagonal := func(log []float64) []float64 {
			matrix := make([]float64, order*order)
			for j, v := range log {
				matrix[j*order+j] = math.Exp(v)
			}
			return matrix
		}
		for i := range logs {
			if logs[i] = synth.Gaussian(rng, order); i%10 == 0 {
				floats.AddConst(20, logs[i])
			}
			rows[i] = diagonal(logs[i])
		}
		median := make([]float64, order)
		for range 200 {
			next, total := make([]float64, order), 0.0
			for _, log := range logs {
				weight := 1 / floats.Distance(log, median, 2)
				floats.AddScaled(next, weight, log)
				total += weight
			}
			floats.ScaleTo(median, 1/total, next)
		}
		away := func(e *online.Estimate) float64 {
			return manifold.NewSPD(order, manifold.Retraction).Distance(slices.Concat(e.Matrix...), diagonal(median))
		}
		atMost(t, "the distance of a fit", away(&fitWith(t, karcher(order), online.FitOptions{Robust: true}, rows).Estimate), 1e-6)
		standardError := math.Sqrt(float64(order) / float64(n))
		atMost(t, "the distance after one pass", away(track(t, karcher(order), online.Options{Robust: true, Memory: online.MemoryAll}, rows).Estimate()), standardError)
	}
}

func TestARobustFitOfEqualMatricesEnds(t *testing.T) {
	rows := slices.Concat(slices.Repeat([][]float64{{2, 1, 1, 2}}, 60), synth.Matrices(40, 2, 10, 1))
	result := fitWith(t, karcher(2), online.FitOptions{Robust: true}, rows)
	if atMost(t, "the distance", floats.Distance(slices.Concat(result.Matrix...), rows[0], 2), 1e-5); !result.Converged {
		t.Error("it did not converge")
	}
}
