package e2e

import (
	"maps"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/streamopt/streamopt/iterate"
)

func TestGroupSurvivesAKillANewcomerAndAPause(t *testing.T) {
	t.Parallel()
	rank := strconv.Itoa(fleetRank)
	problems := map[string]struct {
		draw    func([]int) fleet
		missing float64
		flags   []string
		gap     func(fleet, *testing.T, *iterate.Iterate) float64
		bar     float64
	}{
		"pca":     {vectorFleet, 0, []string{"--rank", rank}, fleet.missedVariance, 0.001},
		"karcher": {matrixFleet, 0, []string{"--problem", "karcher"}, fleet.excessSpread, 0.001},
		// Completion is judged by the values that it never saw, too.
		"completion": {vectorFleet, 0.3, []string{"--rank", rank, "--problem", "completion"}, fleet.missedVariance, 0.01},
	}
	layouts := map[string][]int{"equal": slices.Repeat([]int{5000}, 6), "unequal": {30, 20000, 6000, 0, 3000, 400}}
	// The runs mostly wait for session timeouts, so they are not held to the limit on parallel tests.
	var runs sync.WaitGroup
	for name, problem := range problems {
		for layout, sizes := range layouts {
			runs.Go(func() {
				t.Run(name+"/"+layout, func(t *testing.T) {
					samples := problem.draw(sizes)
					final := disturb(newGroupRun(t, len(sizes)), samples.records(problem.missing), append([]string{"--memory", "all"}, problem.flags...))
					gap := problem.gap(samples, t, final)
					if t.Logf("%d samples, and a gap of %.2g%% to the exact answer", final.Samples, 100*gap); !(gap <= problem.bar) {
						t.Errorf("the gap is above %g%%", 100*problem.bar)
					}
				})
			})
		}
	}
	runs.Wait()
}

// disturb streams the records through three instances. It kills the publisher,
// adds an instance and pauses the next publisher past its session timeout, each
// with records in flight. It checks the counts, and returns the last iterate.
func disturb(g groupRun, records [][]string, flags []string) *iterate.Iterate {
	const portions = 8
	partitions, fed, total := len(records), 0, 0
	feed := func() {
		for p, all := range records {
			part := all[fed*len(all)/portions : (fed+1)*len(all)/portions]
			g.Produce(g.topic, int32(p), part...)
			total += len(part)
		}
		fed++
	}
	feed()
	first := awaitSharing(partitions, g.start(flags...), g.start(flags...), g.start(flags...))
	awaitGroupSamples(total, first...)

	feed()
	first[0].kill()
	feed()
	awaitGroupSamples(total, first[1:]...)

	newcomer := g.start(flags...)
	feed()
	second := awaitSharing(partitions, first[1], first[2], newcomer)
	awaitGroupSamples(total, second...)

	feed()
	second[0].signal(syscall.SIGSTOP)
	feed()
	awaitGroupSamples(total, awaitSharing(partitions, second[1], second[2])...)
	feed()
	second[0].signal(syscall.SIGCONT)
	feed()
	awaitGroupSamples(total, awaitSharing(partitions, second...)...)

	ends := map[int32]int64{}
	for p, all := range records {
		if len(all) > 0 {
			ends[int32(p)] = int64(len(all))
		}
	}
	g.Await("the offsets for lag monitors", func() bool { return maps.Equal(g.Committed(g.group, g.topic), ends) })
	for _, p := range second {
		p.stop().expect(0)
	}
	final := g.newest()
	maps.DeleteFunc(final.Offsets, func(_ int32, offset int64) bool { return offset == 0 })
	if final.Samples != uint64(total) || final.Rejected != 0 || !maps.Equal(final.Offsets, ends) {
		g.t.Fatalf("%d samples, %d rejected and offsets %v, after %d records up to %v", final.Samples, final.Rejected, final.Offsets, total, ends)
	}
	return final
}
