package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
)

func TestTheLogSuggestsRobustOnceAndOnlyForOutliers(t *testing.T) {
	t.Parallel()
	stream := synth.NewDrift(20, 3, 1)
	clean := stream.Take(5000)
	dirty := writeFile(t, "dirty.jsonl", asText(jsonRows(synth.WildRows(0.02, 10, 0)(clean, 2))))
	for want, args := range map[int][]string{1: {"--input", dirty}, 0: {"--input", writeFile(t, "clean.jsonl", asText(jsonRows(clean)))}} {
		if r := run(t, append([]string{"run", "--publish-samples", "500"}, args...)...).expect(0); strings.Count(r.stderr, "--robust") != want {
			t.Errorf("want %d suggestions in %s", want, r.stderr)
		}
	}
	for _, command := range []string{"run", "fit"} {
		r := run(t, command, "--input", dirty, "--robust", "--rank", "auto").expect(0)
		if it := r.last(); it.Rank != 3 || it.Samples != 5000 || stream.Error(it.Components) > 0.002 || it.Discounted.Samples < 80 || strings.Contains(r.stderr, "--robust") {
			t.Errorf("%s: rank %d, %d samples, error %g, discounted %+v, log %s", command, it.Rank, it.Samples, stream.Error(it.Components), it.Discounted, r.stderr)
		}
	}
}

func TestAChosenRankAndRobustnessSurviveARestartAloneAndInAGroup(t *testing.T) {
	t.Parallel()
	stream := synth.NewDrift(20, 3, 1)
	rows, flags := jsonRows(synth.WildRows(0.02, 10, 0)(stream.Take(4000), 2)), []string{"--rank", "auto", "--robust"}
	g := newGroupRun(t, 2)
	alone := g.kafkaRun
	alone.sink = g.Name("sink")
	g.Produce(g.topic, 0, rows[:1507]...)
	alone.toEnd(flags...).expect(0)
	g.toEnd(flags...).expect(0)

	g.Produce(g.topic, 0, rows[1507:2500]...)
	resumed := alone.toEnd(flags...).expect(0).last()
	whole := run(t, append([]string{"run", "--input", writeFile(t, "samples.jsonl", asText(rows[:2500]))}, flags...)...).expect(0).last()
	if resumed.RankRule != "auto" || fmt.Sprint(resumed.Components, *resumed.Discounted) != fmt.Sprint(whole.Components, *whole.Discounted) {
		t.Errorf("the restart changed the model, or its rule to %q", resumed.RankRule)
	}

	g.Produce(g.topic, 1, rows[2500:]...)
	g.toEnd(flags...).expect(0)
	if it := g.newest(); it.Rank != 3 || it.Samples != 4000 || it.Discounted.Samples < 60 || stream.Error(it.Components) > 0.004 {
		t.Errorf("the group has rank %d, %d samples, error %g, and discounted %+v", it.Rank, it.Samples, stream.Error(it.Components), it.Discounted)
	}
}
