package iterate

import (
	"math"
	"math/rand/v2"
	"reflect"
	"sync"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

func TestScoreWorkedByHand(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	limits := &Limits{Residual: 4, ResidualMean: 1, ResidualStd: 2, T2: 9}
	onlyC := []Contributor{{2, "c", 1}}
	for name, c := range map[string]struct {
		limits *Limits
		sample []float64
		want   Score
	}{
		"no limits yet":  {nil, []float64{2, 1, 30}, Score{Residual: 900, T2: 2, Contributors: onlyC}},
		"ordinary":       {limits, []float64{2, 1, 2}, Score{Residual: 4, Z: 1.5, T2: 2, Contributors: onlyC}},
		"off the plane":  {limits, []float64{2, 1, 3}, Score{Anomaly: true, Residual: 9, Z: 4, T2: 2, Contributors: onlyC}},
		"within margin":  {limits, []float64{8, 1, 1}, Score{Residual: 1, T2: 17, Contributors: onlyC}},
		"far on a plane": {limits, []float64{4, 4, 1}, Score{Anomaly: true, Residual: 1, T2: 20, Contributors: []Contributor{{1, "b", 0.8}, {0, "a", 0.2}}}},
	} {
		it.Limits = c.limits
		c.want.Coordinates, c.want.Observed = c.sample[:2], 3
		if got := must(it.Score(c.sample)); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestResidualWithGapsIsScaledToAWholeSample(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	score := must(it.Score([]float64{2, math.NaN(), 4}))
	expectNear(t, "Q, T² and the count", []float64{score.Residual, score.T2, float64(score.Observed)}, []float64{16.0 / 2 * 3, 1, 2}, 1e-9)
	if empty := must(it.Score(withGaps(it.Mean, 0, 1, 2))); empty.Residual != 0 || len(empty.Contributors) != 0 {
		t.Errorf("an empty sample scores %+v", empty)
	}
}

func TestFalseAlarmsStayNearTheStatedRate(t *testing.T) {
	const dim, noise, samples = 12, 0.2, 40000
	random := rand.New(rand.NewPCG(6, 6))
	for _, rank := range []int{1, 5} {
		it := randomSubspace(random, dim, rank, noise)
		it.Limits = &Limits{
			Residual: noise * distuv.ChiSquared{K: float64(dim - rank)}.Quantile(0.99),
			T2:       distuv.ChiSquared{K: float64(rank)}.Quantile(0.99),
		}
		alarms := 0
		for range samples {
			if must(it.Score(draw(random, it))).Anomaly {
				alarms++
			}
		}
		if rate := float64(alarms) / samples; rate < 0.008 || rate > 0.012 {
			t.Errorf("rank %d: %.2f%% false alarms", rank, 100*rate)
		}
	}
}

func TestFaultyFeatureIsNamedFirstByConcurrentCallers(t *testing.T) {
	it := randomSubspace(rand.New(rand.NewPCG(7, 7)), 30, 3, 0.01)
	var group sync.WaitGroup
	for faulty := range it.Dim {
		group.Go(func() {
			sample := withGaps(draw(rand.New(rand.NewPCG(8, uint64(faulty))), it), (faulty+1)%it.Dim)
			sample[faulty] += 5 * it.Scale[faulty]
			top := must(it.Score(sample)).Contributors
			if len(top) != 3 || top[0].Index != faulty || top[0].Share < top[1].Share || top[1].Share < top[2].Share {
				t.Errorf("a fault in %d is put down to %+v", faulty, top)
			}
		})
	}
	group.Wait()
}
