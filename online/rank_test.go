package online_test

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

var autoRank = online.Options{RankRule: online.RankAuto}

// planted returns n samples with the given standard deviations along the same directions for any one seed.
func planted(n, dim int, seed uint64, spread ...float64) [][]float64 {
	rng, basis := synth.NewRand(seed+uint64(n)), synth.Rows(synth.Basis(synth.NewRand(seed), dim, dim), dim)
	rows := synth.Rows(synth.Gaussian(rng, n*dim), dim)
	for _, row := range rows {
		for k, deviation := range spread {
			floats.AddScaled(row, deviation*rng.NormFloat64(), basis[k])
		}
	}
	return rows
}

func TestAPlantedRankIsFound(t *testing.T) {
	constants := mapped(planted(2000, 20, 1, 6, 5, 4), func(_, j int, v float64) float64 { return v * float64(min(j/5, 1)) })
	exact := synth.NewDrift(12, 4, 1)
	exact.Noise = 0
	for name, c := range map[string]struct {
		problem problem.Problem
		rows    [][]float64
		rank    int
	}{
		"noise":             {pca(30, 20), planted(2000, 30, 1), 1},
		"two features":      {pca(2, 1), planted(2000, 2, 1, 5), 1},
		"most of the space": {pca(8, 7), planted(2000, 8, 1, 9, 8, 7, 6, 5), 5},
		"steep":             {pca(50, 20), planted(2000, 50, 1, 1000, 100, 10, 2), 4},
		"short":             {pca(20, 19), planted(50, 20, 1, 9, 8, 7), 3},
		"at the limit":      {pca(50, 3), planted(2000, 50, 1, 9, 8, 7, 6, 5), 3},
		"exact":             {pca(12, 11), exact.Take(2000), 4},
		"constant features": {pca(20, 19), constants, 3},
		"gaps":              {pca(40, 20), withGaps(planted(2000, 40, 1, 6, 5, 4, 3), 0.3), 4},
		"mostly gaps":       {completion(60, 40), withGaps(planted(4000, 60, 1, 8, 7, 6), 0.82), 3},
		"completion":        {completion(40, 20), withGaps(planted(2000, 40, 1, 6, 5, 4, 3), 0.5), 4},
	} {
		tracked := track(t, c.problem, autoRank, c.rows).Estimate()
		fitted := fitWith(t, c.problem, online.FitOptions{RankRule: online.RankAuto}, c.rows)
		if checkSound(t, tracked); len(tracked.Components) != c.rank || len(fitted.Components) != c.rank {
			t.Errorf("%s: rank %d tracked and %d fitted, want %d; spectrum %.3g", name, len(tracked.Components), len(fitted.Components), c.rank, tracked.Spectrum)
		}
	}
}

func TestAShareTakesTheFewestComponentsThatExplainIt(t *testing.T) {
	rows := planted(3000, 20, 2, 9, 8, 7, 6, 5, 4)
	for _, share := range []float64{0.1, 0.6, 0.85, 0.93} {
		rule := online.RankRule(share)
		tracked := track(t, pca(20, 19), online.Options{RankRule: rule}, rows).Estimate()
		for _, e := range []*online.Estimate{tracked, &fitWith(t, pca(20, 19), online.FitOptions{RankRule: rule}, rows).Estimate} {
			all, last := floats.Sum(e.Variances)/e.TotalVariance, e.Variances[len(e.Variances)-1]/e.TotalVariance
			if all < share || all-last >= share {
				t.Errorf("for %v, %d components explain %.3f, and the last %.3f", rule, len(e.Variances), all, last)
			}
		}
	}
}

// ranksOf returns the ranks that follow one another after the first window. It checks that components continue across each change.
func ranksOf(t *testing.T, rows [][]float64, describe func(from, to int) *online.Estimate) (ranks []int) {
	t.Helper()
	const hop, settled = 250, 2000
	var previous *iterate.Iterate
	for end := hop; end <= len(rows); end += hop {
		e := describe(end-hop, end)
		checkSound(t, e)
		it, err := e.Iterate(online.IterateOptions{Previous: previous})
		check(t, err)
		check(t, it.Validate())
		if end > settled {
			if ranks = append(ranks, it.Rank); it.Rank != previous.Rank {
				checkContinues(t, previous, it)
			}
		}
		previous = it
	}
	return slices.Compact(ranks)
}

func checkContinues(t *testing.T, previous, it *iterate.Iterate) {
	t.Helper()
	if it.Limits == nil || it.Movement == 0 {
		t.Errorf("from rank %d to %d: limits %v, movement %g", previous.Rank, it.Rank, it.Limits, it.Movement)
	}
	for k := range min(previous.Rank, it.Rank) {
		if along := floats.Dot(previous.Components[k], it.Components[k]); along < 0.9 {
			t.Errorf("from rank %d to %d, component %d has the product %.2f with what it was", previous.Rank, it.Rank, k, along)
		}
	}
}

// growsAndShrinks has a glitch at rank 2, and then ranks 4 and 1.
func growsAndShrinks() [][]float64 {
	return slices.Concat(planted(3000, 24, 1, 12, 8), planted(120, 24, 9, 12, 8), planted(3880, 24, 1, 12, 8), planted(7000, 24, 1, 12, 8, 5, 3), planted(12000, 24, 1, 12))
}

func TestTheRankFollowsTheDataAndNothingElse(t *testing.T) {
	jumping := synth.NewDrift(24, 3, 1)
	jumping.JumpEvery, jumping.Speed = 3100, 2e-5
	for name, c := range map[string]struct {
		rows    [][]float64
		options online.Options
		ranks   []int
	}{
		"changes":              {growsAndShrinks(), autoRank, []int{2, 4, 1}},
		"changes and outliers": {synth.WildRows(0.05, 3, 2)(growsAndShrinks(), 77), online.Options{RankRule: online.RankAuto, Robust: true}, []int{2, 4, 1}},
		"jumps":                {jumping.Take(12000), autoRank, []int{3}},
		"a share on the edge":  {planted(12000, 24, 1, math.Sqrt(22)), online.Options{RankRule: 0.5, Memory: 2000}, nil},
	} {
		tracker := track(t, pca(24, 12), c.options, nil)
		ranks := ranksOf(t, c.rows, func(from, to int) *online.Estimate {
			feed(t, tracker, c.rows[from:to])
			return tracker.Estimate()
		})
		if c.ranks == nil && len(ranks) > 2 || c.ranks != nil && !slices.Equal(ranks, c.ranks) {
			t.Errorf("%s: ranks %v, want %v", name, ranks, c.ranks)
		}
	}
}

func TestANewComponentLeavesTheOthersTheirSigns(t *testing.T) {
	for seed := range uint64(4) {
		tracker := track(t, pca(16, 8), autoRank, planted(2000, 16, seed, 0, 8, 5))
		before := tracker.Estimate().Components
		for k := range before { // against the convention by which a new model would choose them
			floats.Scale(-1, before[k])
		}
		start := tracker.Estimate()
		start.Components = before
		tracker = track(t, pca(16, 8), online.Options{RankRule: online.RankAuto}, nil)
		check(t, tracker.StartFrom(start))
		feed(t, tracker, planted(5000, 16, seed, 2.5, 8, 5))
		after := tracker.Estimate().Components
		if len(after) != 3 || floats.Dot(before[0], after[0]) < 0.9 || floats.Dot(before[1], after[1]) < 0.9 {
			t.Errorf("seed %d: components %.2f became %.2f", seed, before, after)
		}
	}
}

func TestAGroupChoosesOneRank(t *testing.T) {
	rows, options := synth.WildRows(0.01, 10, 0)(growsAndShrinks(), 1), online.Options{RankRule: online.RankAuto, Robust: true}
	trackers := []*online.Tracker{track(t, pca(24, 12), options, nil), track(t, pca(24, 12), options, nil)}
	var previous *online.Estimate
	saved, err := new(online.Merger).MarshalBinary()
	check(t, err)
	ranks := ranksOf(t, rows, func(from, to int) *online.Estimate {
		parts, discounted := map[int]online.Part{}, uint64(0)
		for i, tracker := range trackers {
			feed(t, tracker, rows[from+i*(to-from)/2:][:(to-from)/2])
			data, err := tracker.Digest().MarshalBinary()
			check(t, err)
			digest := new(online.Digest)
			check(t, digest.UnmarshalBinary(data))
			parts[i] = online.Part{Digest: digest, Weight: digest.Weight()}
			discounted += tracker.Estimate().Discounted.Samples
		}
		var merger online.Merger
		check(t, merger.UnmarshalBinary(saved))
		previous, err = merger.Merge(pca(24, 12), parts, previous)
		check(t, err)
		saved, err = merger.MarshalBinary()
		if check(t, err); previous.Samples != uint64(to) || previous.Discounted.Samples != discounted {
			t.Fatalf("after %d samples the merge counts %d, and %+v discounted of %d", to, previous.Samples, previous.Discounted, discounted)
		}
		return previous
	})
	if !slices.Equal(ranks, []int{2, 4, 1}) && !slices.Equal(ranks, []int{2, 3, 4, 1}) { // one tracker may find them before the other
		t.Errorf("ranks %v", ranks)
	}
}

func TestStreamsOfLowRankPoolToAHigherOne(t *testing.T) {
	var parts []online.Part
	for seed := range uint64(6) {
		digest := track(t, pca(40, 20), autoRank, planted(1000, 40, seed, 10)).Digest()
		parts = append(parts, online.Part{Digest: digest, Weight: digest.Weight()})
	}
	e, err := online.Merge(pca(40, 20), parts, nil)
	if check(t, err); len(e.Components) != 6 {
		t.Errorf("rank %d", len(e.Components))
	}
}

func TestNeitherStageMindsAskingCopyingOrRestarting(t *testing.T) {
	rows := synth.WildCells(0.01, 10)(synth.WildRows(0.02, 10, 0)(slices.Concat(planted(1000, 12, 1, 6), planted(4000, 12, 1, 6, 5, 4)), 1), 2)
	for _, row := range rows[1500:1700] {
		row[3] = 1
	}
	options := online.Options{RankRule: online.RankAuto, Robust: true}
	for name, s := range map[string]scenario{
		"pca":        {func() problem.Problem { return pca(12, 6) }, rows},
		"gaps":       {func() problem.Problem { return pca(12, 6) }, withGaps(rows, 0.05)},
		"completion": {func() problem.Problem { return completion(12, 6) }, withGaps(rows, 0.2)},
		"high rank":  {func() problem.Problem { return pca(40, 30) }, slices.Concat(planted(900, 40, 1, slices.Repeat([]float64{5}, 17)...), planted(7500, 40, 1, 6, 5, 4))},
		"wide":       {func() problem.Problem { return pca(wide, 6) }, scenarios()["wide"].rows},
	} {
		undisturbed := track(t, s.problem(), options, s.rows)
		tracker, rng := undisturbed.Sibling(), synth.NewRand(1)
		for _, row := range s.rows {
			switch rng.IntN(250) {
			case 0:
				tracker.Estimate()
				tracker.Digest()
			case 1:
				original := tracker
				tracker = tracker.Clone()
				feed(t, original, s.rows[:200])
			case 2:
				saved, before := state(t, tracker), tracker.Estimate()
				tracker = track(t, s.problem(), options, nil)
				if check(t, tracker.UnmarshalBinary(saved)); !reflect.DeepEqual(tracker.Estimate(), before) {
					t.Fatalf("%s: a restart changed the estimate", name)
				}
			case 3:
				if tracker.Add(problem.Sample{Values: slices.Repeat([]float64{math.Inf(1)}, len(row))}) == nil {
					t.Fatal("an infinite sample was accepted")
				}
			}
			feed(t, tracker, [][]float64{row})
		}
		if rank := len(tracker.Estimate().Components); !bytes.Equal(state(t, tracker), state(t, undisturbed)) || rank != 3 {
			t.Errorf("%s: the state differs, or the rank %d is not 3", name, rank)
		}
	}
}

func TestEitherStageMayComeAndGoAcrossARestart(t *testing.T) {
	rows := synth.WildRows(0.02, 10, 0)(planted(6030, 16, 1, 6, 5, 4), 1)
	resume := func(from *online.Tracker, p problem.Problem, options online.Options) *online.Tracker {
		to := track(t, p, options, nil)
		if check(t, to.UnmarshalBinary(state(t, from))); to.Samples() != from.Samples() {
			t.Errorf("%d samples became %d", from.Samples(), to.Samples())
		}
		return to
	}
	tracker := resume(track(t, pca(16, 5), robustly, rows[:1010]), pca(16, 8), online.Options{RankRule: online.RankAuto, Robust: true})
	feed(t, tracker, rows[1010:])
	tracker = resume(tracker, pca(16, 4), online.Options{RankRule: online.RankAuto})
	if err := track(t, pca(16, 2), autoRank, nil).UnmarshalBinary(state(t, tracker)); err == nil || !strings.Contains(err.Error(), "its rank is 3, but at most 2") {
		t.Errorf("under a lower limit: %v", err)
	}
	checkSound(t, resume(tracker, pca(16, 3), online.Options{}).Estimate())
}

func TestDamagedStagesNeverPanic(t *testing.T) {
	rows, options := planted(400, 3, 1, 6), online.Options{RankRule: online.RankAuto, Robust: true}
	saved := state(t, track(t, pca(3, 2), options, rows[:330]))
	refused := 0
	for at := len(saved) - 1500; at < len(saved); at += 3 {
		damaged := slices.Clone(saved)
		damaged[at] ^= 0x41
		tracker := track(t, pca(3, 2), options, nil)
		if tracker.UnmarshalBinary(damaged) != nil {
			refused++
			continue
		}
		feed(t, tracker, rows[330:])
		tracker.Estimate()
	}
	if refused == 0 {
		t.Error("nothing was refused")
	}
}

func TestRulesAndRobustnessRefuseWhatTheyCannotServe(t *testing.T) {
	for _, rule := range []online.RankRule{online.RankFixed, online.RankAuto, 0.85, 0.999, 0.07} {
		if parsed, err := online.ParseRankRule(rule.String()); err != nil || math.Abs(float64(parsed-rule)) > 1e-15 {
			t.Errorf("%v was read as %v, %v", rule, parsed, err)
		}
	}
	for _, text := range []string{"", "5", "0.85", "0%", "100%", "NaN%"} {
		if _, err := online.ParseRankRule(text); err == nil {
			t.Errorf("%q was read", text)
		}
	}
	type foreign struct{ problem.Problem }
	for _, c := range []struct {
		problem problem.Problem
		options online.Options
	}{{karcher(2), autoRank}, {pca(5, 2), online.Options{RankRule: 1.5}}, {foreign{karcher(2)}, online.Options{Robust: true, Memory: online.MemoryNone}}} {
		if _, err := online.NewTracker(c.problem, c.options); err == nil {
			t.Errorf("%+v was taken", c.options)
		}
	}
}
