package e2e

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// keyedPlants interleaves the rows of plantCSV for some keys, in a first column
// named pump. Each key's s0 is 100 higher than the last one's.
func keyedPlants(seed uint64, rows int, keys ...string) string {
	lines := make([]string, rows*len(keys))
	for k, key := range keys {
		for i, row := range strings.Split(plantCSV(seed+uint64(k), rows, 0), "\n")[1 : rows+1] {
			var s0 float64
			first, rest, _ := strings.Cut(row, ",")
			_, _ = fmt.Sscan(first, &s0)
			lines[i*len(keys)+k] = fmt.Sprintf("%s,%.4f,%s", key, s0+100*float64(k), rest)
		}
	}
	return "pump,s0,s1,s2,s3,s4,s5\n" + asText(lines)
}

func TestScoreAppliesEachKeysOwnModel(t *testing.T) {
	t.Parallel()
	model := trainModel(t, keyedPlants(1, 1000, "a", "b"), "--by", "pump", "--rank", "2")
	const samples = "pump,s0,s1,s2,s3,s4,s5\na,0,1,2,3,4,5\nb,100,1,2,3,4,5\nc,0,1,2,3,4,5\nb,0,1,2,3,4,5\n"
	verdicts := func(r result) (text string) {
		for _, s := range parseScores(t, r.stdout) {
			text += fmt.Sprintf("%s:%t ", s.Key, s.Anomaly)
		}
		return text
	}
	if got := verdicts(scoreText(t, model, samples, "--by", "pump").expect(0, "has no model", "line 4")); got != "a:false b:false b:true " {
		t.Errorf("with --by: %s", got)
	}
	for _, choice := range [][]string{{"--key", "a"}, {"--name", "plant/a"}} {
		if got := verdicts(scoreText(t, model, samples, choice...).expect(0)); got != ":false :true :false :false " {
			t.Errorf("with %s: %s", choice, got)
		}
	}
	scoreText(t, model, samples).expect(1, "give --by")
	scoreText(t, model, samples, "--key", "c").expect(1, "for the key")
	scoreText(t, trainModel(t, plantCSV(1, 100, 0)), samples, "--by", "pump").expect(1, "is a single model")
}

func TestScoreKeepsAWindowForEachKey(t *testing.T) {
	t.Parallel()
	model := trainModel(t, keyedPlants(1, 600, "a", "b"), "--by", "pump", "--problem", "karcher", "--covariance-window", "20")
	scores := parseScores(t, scoreText(t, model, keyedPlants(5, 25, "a", "b"), "--by", "pump").expect(0, `"samples":10`).stdout)
	if len(scores) != 2 || scores[0].Line != 40 || scores[1].Key != "b" || scores[1].Residual > 4 {
		t.Errorf("scores %+v", scores)
	}
}

func TestScoreGivesTheRowsTimeAndTheT2Limit(t *testing.T) {
	t.Parallel()
	model := trainModel(t, plantCSV(1, 2000, 0), "--rank", "2")
	score := parseScores(t, scoreText(t, model, "time,s0,s1,s2,s3,s4,s5\n2025-03-01T10:00:00Z,0,1,2,3,4,5\n").expect(0).stdout)[0]
	const chiSquare = 9.21 // exceeded by 1% at two degrees of freedom
	if !score.Timestamp.Equal(time.Date(2025, 3, 1, 10, 0, 0, 0, time.UTC)) || math.Abs(*score.T2Limit-chiSquare) > 2 {
		t.Errorf("score %+v with the T² limit %g", score, *score.T2Limit)
	}
	scoreText(t, model, "", "--false-alarm-rate", "0.1").expect(2, "give it to the streamopt run or fit")
}

func TestScoreOfAConstantFeatureHasNoUnit(t *testing.T) {
	t.Parallel()
	var residuals []float64
	for _, unit := range []float64{1e-6, 1e6} {
		training := strings.ReplaceAll(plantCSV(1, 1000, 0), "\n", fmt.Sprintf(",%g\n", 3*unit))
		training = "s0,s1,s2,s3,s4,s5,valve" + training[strings.IndexByte(training, '\n'):]
		model := trainModel(t, training, "--rank", "2", "--standardize")
		scores := parseScores(t, scoreText(t, model, fmt.Sprintf("[0,1,2,3,4,5,%g]\n[0,1,2,3,4,5,%g]\n", 3*unit, 4*unit)).expect(0).stdout)
		if scores[0].Anomaly || !scores[1].Anomaly || scores[1].Contributors[0].Feature != "valve" {
			t.Errorf("in units of %g: %+v", unit, scores)
		}
		residuals = append(residuals, scores[1].Residual)
	}
	if math.Abs(residuals[0]/residuals[1]-1) > 1e-6 {
		t.Errorf("residuals %g", residuals)
	}
}

func TestScoreFollowsALiveFleetThroughAChangeOfRank(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.Fake(t), 1)
	k.CreateTopic(k.sink, 1)
	it := lineModel("plant/a", 1)
	it.Key, it.Time, it.Offsets = "a", time.Now().Add(time.Hour), map[int32]int64{0: 5000}
	k.Produce(k.sink, 0, encodeIterate(t, it))
	p := start(t, "score", "--brokers", k.address, "--sink-topic", k.sink, "--topic", k.topic, "--by", "1", "--format", "csv")
	awaitCoordinates := func(n int) {
		p.await(fmt.Sprint(n, " coordinates"), func() bool {
			k.Produce(k.topic, 0, "a,3,4,0")
			scores := parseScores(t, p.stdout.String())
			return len(scores) > 0 && len(scores[len(scores)-1].Coordinates) == n
		})
	}
	awaitCoordinates(1)
	it.Sequence, it.Rank, it.Components = 2, 2, append(it.Components, []float64{0, 0, 1})
	it.ExplainedVariance, it.ExplainedVarianceRatio = []float64{25, 1}, []float64{0.9, 0.05}
	k.Produce(k.sink, 0, encodeIterate(t, it))
	awaitCoordinates(2)
	p.stop().expect(0, "scoring a backlog", "run --score-topic")
}
