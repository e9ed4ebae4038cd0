package memory

import (
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/summary"
)

func TestAMovingStreamHasJumpedOnlyIfItsLossRoseFarAndAtOnce(t *testing.T) {
	scores := func(loss float64) []summary.Score { return slices.Repeat([]summary.Score{{Loss: loss}}, 64) }
	for name, c := range map[string]struct {
		atOnce, later float64
		want          bool
	}{"a jump": {3, 3.2, true}, "a small step": {1.3, 1.3, false}, "a turn": {2, 5, false}} {
		d := detector{lossBefore: 1, lossAfter: c.atOnce}
		d.challenger.Count(leastChallenger)
		if got := d.stepped(scores(1), scores(c.later)); got != c.want {
			t.Errorf("%s counts as a jump: %v", name, got)
		}
	}
}
