package model

import (
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

func TestARestoredModelKeepsItsRuleUnlessGivenARank(t *testing.T) {
	state, err := fed(t, Spec{RankRule: online.RankAuto, MaxRank: 7, Center: true}, synth.NewDrift(20, 3, 1).Take(1000)).MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		spec    Spec
		rule    string
		maxRank int
	}{{Spec{}, "auto", 7}, {Spec{Rank: 3}, "", 0}, {Spec{RankRule: 0.9}, "90%", 19}} {
		c.spec.Center = true
		m, err := Restore(c.spec, state)
		if err != nil {
			t.Fatal(err)
		}
		if it := iterateOf(t, m, nil); it.Rank != 3 || it.RankRule != c.rule || it.MaxRank != c.maxRank {
			t.Errorf("%+v gave rank %d by rule %q of at most %d", c.spec, it.Rank, it.RankRule, it.MaxRank)
		}
	}
	if _, err := Restore(Spec{Rank: 7, Center: true}, state); err == nil || err.Error() != "the stored model has rank 3, not 7" {
		t.Errorf("another rank gave %v", err)
	}
}
