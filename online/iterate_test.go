package online_test

import (
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
)

func TestAnEstimateBecomesAnIterateThatScoresAtItsRate(t *testing.T) {
	still := synth.NewDrift(20, 3, 1).Take(8000)
	for name, s := range map[string]scenario{
		"pca":        {scenarios()["pca"].problem, still},
		"completion": {scenarios()["completion"].problem, withGaps(still, 0.3)},
		"karcher":    {scenarios()["karcher"].problem, synth.Matrices(8000, 3, 10, 1)},
	} {
		tracker := track(t, s.problem(), online.Options{Parameters: online.Parameters{Algorithm: online.AbaSVRG}}, s.rows[:100])
		first, err := tracker.Estimate().Iterate(online.IterateOptions{})
		check(t, err)
		feed(t, tracker, s.rows[100:6000])
		it, err := tracker.Estimate().Iterate(online.IterateOptions{Name: "m", FalseAlarmRate: 0.1, Previous: first})
		check(t, err)
		check(t, it.Validate())
		if string(it.Problem) != name || it.Algorithm != "aba-svrg" || it.Name != "m" || it.Sequence != 2 || it.Samples != 6000 || it.Movement == 0 {
			t.Errorf("%s: %+v", name, it)
		}
		above := 0
		for _, row := range s.rows[6000:] {
			score, err := it.Score(row)
			if check(t, err); score.Residual > it.Limits.Residual {
				above++
			}
		}
		if above < 140 || above > 260 {
			t.Errorf("%s: %d of 2000 samples are above a limit for one in ten", name, above)
		}
	}
}

func TestWhatHasNoIterateSaysSo(t *testing.T) {
	rows := synth.NewDrift(2, 1, 1).Take(100)
	if _, err := track(t, leadingEigenvector{sphere{dim: 2}}, online.Options{}, rows).Estimate().Iterate(online.IterateOptions{}); err == nil || !strings.Contains(err.Error(), "built-in") {
		t.Errorf("a problem of one's own gave %v", err)
	}
	if _, err := track(t, pca(2, 1), online.Options{}, rows).Estimate().Iterate(online.IterateOptions{FalseAlarmRate: 5}); err == nil || !strings.Contains(err.Error(), "rate") {
		t.Errorf("a rate of 5 gave %v", err)
	}
}
