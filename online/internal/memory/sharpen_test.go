package memory

import (
	"math"
	"testing"
)

func TestTheForecasterMustWinBatchAfterBatch(t *testing.T) {
	var s sharpener
	if s.contest(-0.5, 500, 1); s.wins {
		t.Error("one batch decided")
	}
	for range 30 {
		s.contest(-0.05, 500, 1)
	}
	steadily := s.wins
	if s.contest(0.5, 500, 4); !steadily || s.wins {
		t.Errorf("it wins after steady gains: %v, and after one heavy loss: %v", steadily, s.wins)
	}
}

func TestABatchEndsBeforeTheModelIsStale(t *testing.T) {
	s := sharpener{forecaster: forecaster{halfLives: []float64{3200, 1600}, meanHalfLife: 6400}}
	still := s.largestBatch(true)
	s.staleness = mostStaleness / (200 * 200)
	if turning := s.largestBatch(true); still != 800 || math.Abs(turning-200) > 1e-9 {
		t.Errorf("the largest batch is %g, and %g under a fast turn", still, turning)
	}
}

func TestAForecastThatWasFarOffCanReturn(t *testing.T) {
	losses, weights := []float64{0, 1e9}, make([]float64, 2)
	bound(losses)
	losses[0] += 2 * mostLoss
	if weigh(weights, losses); weights[1] != 1 {
		t.Errorf("the weights are %g", weights)
	}
}

func TestAveragesOfOneAgeAreNotExtrapolatedFar(t *testing.T) {
	var f forecaster
	f.averages[0].age, f.averages[1].age, f.averages[2].age = 100, 200, 200.001
	if apart, alike := f.reach(0, 0), f.reach(1, 0); apart != 1 || alike != mostReach {
		t.Errorf("the reaches are %g and %g", apart, alike)
	}
}
