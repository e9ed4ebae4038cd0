package monitor

import (
	"math"
	"net/url"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/iterate"
)

// awkwardKeys must stay distinct, and stay text.
var awkwardKeys = []string{"a/b", "a%2Fb", "a b", "a+b", "..", "<img src=x onerror=alert(1)>", "ポンプ#1&x=2", " ", "__proto__"}

func TestIterateIsChosenByKey(t *testing.T) {
	board, server := serveFleet(t)
	route := server.URL() + "/v1/iterate"
	for _, key := range awkwardKeys {
		board.Restored(keyed(key, 1))
	}
	for _, key := range awkwardKeys {
		it, err := iterate.Parse([]byte(expect(t, route+"?key="+url.QueryEscape(key), 200)))
		if err != nil || it.Key != key {
			t.Errorf("asked for %q: %+v, %v", key, it, err)
		}
	}
	expect(t, route, 400, "?key=KEY")
	board.Forgotten("a/b")
	expect(t, route+"?key=a/b", 404, `"a/b"`)

	single, server := serve(t, "plant", iterate.PCA)
	single.Published(subspace(3, 1))
	expect(t, server.URL()+"/v1/iterate?key=a", 400, "without keys")
}

func fleetMetrics(t *testing.T, lines ...string) string {
	t.Helper()
	board, server := serveFleet(t)
	board.SetKeyLimit(1000)
	board.SetKeys(0, 9)
	board.SetKeys(1, 5)
	board.SetKeys(2, 40)
	board.SetKeys(0, 7)
	stored, jumped := keyed("pump-b", 0), keyed("pump-b", 90)
	stored.Discounted, jumped.Discounted = &iterate.Discounted{Samples: 10}, &iterate.Discounted{Samples: 13}
	board.Restored(stored)
	jumped.RegimeChange = true
	board.Published(keyed("pump-a", 1), jumped, keyed("pump-c", 2))
	board.Scored(Score{"pump-a", 0.5, false}, Score{"pump-b", 4, true}, Score{"pump-c", math.NaN(), false})
	board.Resumed(Alarm{ID: "1", Key: "pump-a"})
	for _, key := range []string{"pump-b", "pump-c", "pump-d"} {
		board.Alarmed(Alarm{ID: "1", Key: key})
	}
	board.Alarmed(Alarm{ID: "1", Key: "pump-e", Shard: 2})
	board.Alarmed(Alarm{ID: "1", Key: "pump-b", Outcome: Accepted})
	board.Forgotten("pump-c")
	board.Revoked(2)
	for i, line := range lines {
		lines[i] = "\nstreamopt_" + strings.Replace(line, "NAME", `name="plant"`, 1) + "\n"
	}
	return expect(t, server.URL()+"/metrics", 200, lines...)
}

func TestMetricsSumUpAFleetAndNameNoKey(t *testing.T) {
	metrics := fleetMetrics(t,
		`keys{NAME} 12`, `keys_limit{NAME} 1000`, `keys_forgotten_total{NAME} 1`, `iterates_total{NAME} 3`,
		`movement{NAME} 1.5707963267948966`, `regime_changes_total{NAME} 1`, `discounted_samples_total{NAME} 3`,
		`scores_total{NAME} 3`, `anomalies_total{NAME} 1`, `score_level{NAME} 4`, `alarms_active{NAME} 2`, `alarms_started_total{NAME} 4`,
		`alarms_ended_total{NAME,outcome="accepted"} 1`, `alarms_ended_total{NAME,outcome="recovered"} 0`)
	if strings.Contains(metrics, "pump") || strings.Contains(metrics, "streamopt_sequence") {
		t.Errorf("a metric is about one key:\n%s", metrics)
	}
}

func TestABoardThatIsNotServedHoldsNothingForAKey(t *testing.T) {
	board := newProbedBoard(Info{By: "device", Scoring: true})
	board.Restored(keyed("a", 0))
	board.Published(keyed("b", 0))
	board.Scored(Score{Key: "c"})
	board.Alarmed(Alarm{Key: "d"})
	if held := len(board.fleet.members) + len(board.alarms.open); held > 0 || board.Snapshot().Iterates != 1 {
		t.Errorf("it holds %d entries", held)
	}
}

func TestAFeaturedKeyStandsForTheFleet(t *testing.T) {
	board, server := serveFleet(t)
	board.Feature("a")
	board.Published(keyed("a", 0), keyed("b", 90))
	expect(t, server.URL()+"/v1/iterate", 200, `"key":"a"`)
	expect(t, server.URL()+"/metrics", 200, "streamopt_keys{", "streamopt_sequence{", `streamopt_movement{name="plant"} 0`+"\n")
}

func TestTheFleetsChartHasTheMeanOfItsKeysAndTheLargestMovement(t *testing.T) {
	board, _ := runningBoard()
	a, b, c := keyed("a", 0), keyed("b", 180), keyed("c", 0)
	a.Batch, b.Batch, c.Batch, a.Loss, b.Loss, c.Loss, b.RegimeChange = 10, 20, 90, 1, 2, 6, true
	board.Published(a, b)
	board.Published(c)
	if points := board.Snapshot().History; len(points) != 1 || points[0].Batch != 40 || points[0].Loss != 3 || points[0].Movement != math.Pi || points[0].RegimeChange {
		t.Errorf("the chart is %+v", points)
	}
}
