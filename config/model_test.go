package config

import (
	"strings"
	"testing"
)

func TestTheRankIsANumberOrARule(t *testing.T) {
	t.Setenv("STREAMOPT_RANK", "50%")
	for args, want := range map[string]Model{
		"":                          {RankRule: "50%"},
		"--rank 3":                  {Rank: 3},
		"--rank auto --max-rank 10": {RankRule: "auto", MaxRank: 10},
		"--rank 99.90%":             {RankRule: "99.9%"},
	} {
		c, err := ParseRun(strings.Fields("--input x " + args))
		if err != nil || c.Model.Rank != want.Rank || c.Model.RankRule != want.RankRule || c.Model.MaxRank != want.MaxRank {
			t.Errorf("%s: got %+v, %v", args, c.Model, err)
		}
	}
	for args, want := range map[string]string{
		"--rank 0.85":                   "write 85%",
		"--rank 100%":                   "below 100%",
		"--rank most":                   "auto, or a share",
		"--rank 3 --max-rank 9":         "--max-rank applies only",
		"--rank auto --problem karcher": "does not apply",
	} {
		wantUsageError(t, "--input x "+args, want)
	}
}
