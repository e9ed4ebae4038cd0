package memory

import (
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// The candidates of an automatic memory, by their half-lives.
const of100, of400, forever = 2, 4, 11

func autoBank(t *testing.T) *bank {
	t.Helper()
	p, err := problem.NewPCA(problem.SubspaceOptions{Dim: 2, Rank: 1})
	if err != nil {
		t.Fatal(err)
	}
	b := newBank(p.(Problem), Auto.halfLives())
	b.current().Count(1e6)
	b.wake(64, false)
	return &b
}

// show gives the bank some batches of 64 samples on which one candidate has the loss best, and the others the loss rest.
func (b *bank) show(batches, winner int, best, rest float64) {
	scores := make([][]summary.Score, len(b.candidates))
	for i := range scores {
		scores[i] = slices.Repeat([]summary.Score{{Loss: rest}}, 64)
	}
	scores[winner] = slices.Repeat([]summary.Score{{Loss: best}}, 64)
	for range batches {
		b.weigh(scores, make([]float64, len(scores)), 64)
		b.choose(false)
		b.rescue(scores)
	}
}

func TestOnlyTheCandidatesWorthTheirMergesAreAwake(t *testing.T) {
	for _, c := range []struct {
		chosen, batch int
		thrifty       bool
		want          []int
	}{
		{forever, 64, false, []int{11, 7, 4, 2, 0}},
		{forever, 1024, false, []int{11, 7, 4}},
		{of400, 100, false, []int{11, 7, 6, 5, 4, 3, 2}},
		{of400, 300, true, []int{11, 7, 6, 5, 4}},
	} {
		b := autoBank(t)
		b.chosen = c.chosen
		b.wake(c.batch, c.thrifty)
		var awake []int
		for i := range b.waking() {
			awake = append(awake, i)
		}
		if !slices.Equal(awake, c.want) {
			t.Errorf("with %d chosen and a batch of %d, %v are awake, want %v", c.chosen, c.batch, awake, c.want)
		}
	}
}

func TestASlowCandidateSleepsWhileTheStreamIsTooYoungToTellIt(t *testing.T) {
	b := autoBank(t)
	b.current().Count(2000)
	b.wake(64, false)
	for _, c := range b.candidates[:forever] {
		if asleep := !slices.Contains(sentinels[:], c.halfLife) || c.halfLife > 2000; c.asleep != asleep || (c.Values == nil) != asleep {
			t.Errorf("the half-life %g: asleep is %v, with %d values", c.halfLife, c.asleep, len(c.Values))
		}
	}
}

func TestAWakingCandidateWeighsNoMoreThanItsHalfLifeAllows(t *testing.T) {
	b := autoBank(t)
	b.wake(1024, false)
	b.candidates[of400].Count(577)
	b.wake(64, false)
	if weight := b.candidates[of100].Weight; weight < 144 || weight > 145 {
		t.Errorf("its weight is %g, want 100/ln 2", weight)
	}
}

func TestEvidenceFromALullCountsForLittle(t *testing.T) {
	b := autoBank(t)
	b.show(20, of400, 0.9, 1)
	b.show(4, of100, 0.0005, 0.001)
	if b.chosen != of400 {
		t.Errorf("candidate %d took over", b.chosen)
	}
}

func TestALastingLullStillChoosesItsMemory(t *testing.T) {
	b := autoBank(t)
	b.show(20, of400, 0.9, 1)
	b.show(100, of100, 5e-31, 1e-30)
	if b.chosen != of100 {
		t.Errorf("candidate %d is still in use", b.chosen)
	}
}

func TestAnAlarmLetsTheLatestBatchesDecide(t *testing.T) {
	b := autoBank(t)
	b.show(200, of400, 0.9, 1)
	b.show(1, of100, 0.7, 1)
	calm := b.chosen
	if b.choose(true); calm != of400 || b.chosen != of100 {
		t.Errorf("it chose %d when calm, and %d after an alarm", calm, b.chosen)
	}
}

func TestAHopelessLongMemoryRestartsFromTheChosenOne(t *testing.T) {
	b := autoBank(t)
	b.candidates[of100].Count(144)
	b.candidates[forever].Count(1e6)
	b.show(2, of100, 1e-12, 1)
	if weight := b.candidates[forever].Weight; weight != 144 {
		t.Errorf("it still weighs %g", weight)
	}
}

func TestShortMemoriesKeepTheOldRegimeInCaseItReturns(t *testing.T) {
	b := autoBank(t)
	b.candidates[of400].Count(577)
	b.candidates[forever].Count(1e6)
	challenger := b.candidates[0].Clone()
	challenger.Count(64)
	b.newRegime(&challenger, forever)
	if short, long := b.candidates[of400].Weight, b.candidates[forever].Weight; short != 577 || long != 64 {
		t.Errorf("a short memory weighs %g, and a long one %g", short, long)
	}
}

func TestTheLatestBatchesLengthenTheMemoryByAFewStepsOnceATurnStops(t *testing.T) {
	b := autoBank(t)
	b.show(100, of100, 0.5, 1)
	b.show(12, forever, 0.98, 1)
	if b.picks[recent] != of100 || b.chosen != of400 {
		t.Errorf("it chose %d, and the recent horizon %d", b.chosen, b.picks[recent])
	}
}

func TestADriftThatShowsOnlyFromAfarShortensOnlyALongMemory(t *testing.T) {
	const of3200 = 7
	for winner, want := range map[int]int{of3200: of3200, of400: forever} {
		b := autoBank(t)
		b.show(1000, winner, 0.996, 1)
		b.picks = [...]int{forever, forever} // as if noise hid so small a gain from the nearer horizons
		if b.choose(false); b.chosen != want {
			t.Errorf("when %d wins it chose %d, want %d", winner, b.chosen, want)
		}
	}
}

func TestABurstInflatesAMemoryAndALullDoesNot(t *testing.T) {
	mismatch := func(ratio float64) float64 { return (ratio - 1) * (ratio - 1) / ((ratio + 1) * (ratio + 1)) }
	within, beyond := []summary.Score{{T2: 0.01}}, []summary.Score{{T2: 1e8}}
	if after, lull, during := inflated(within, mismatch(1e8)), inflated(within, mismatch(1e4)), inflated(beyond, mismatch(1e8)); !after || lull || during {
		t.Errorf("inflated after a burst: %v, in a lull: %v, during a burst: %v", after, lull, during)
	}
}
