package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

// scoreLine is written out again here, so that renaming a field fails a test.
type scoreLine struct {
	Line, Offset, Partition, Index, Sequence, Observed int
	Key                                                string
	KeyBytes                                           []byte `json:"key_base64"`
	Timestamp                                          time.Time
	Anomaly                                            bool
	Residual, T2                                       float64
	T2Limit                                            *float64 `json:"t2_limit"`
	Alarm                                              string
	Limit, Z                                           *float64
	Coordinates, Filled                                []float64
	Contributors                                       []struct {
		Index   int
		Feature string
		Share   float64
	}
}

func parseScores(t *testing.T, text string) []scoreLine {
	t.Helper()
	var scores []scoreLine
	for line := range strings.Lines(text[:strings.LastIndexByte(text, '\n')+1]) {
		var score scoreLine
		decoder := json.NewDecoder(strings.NewReader(line))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&score); err != nil {
			t.Fatalf("%v in %q", err, line)
		}
		scores = append(scores, score)
	}
	return scores
}

// plantCSV has six sensors: a + b·i for sensor i, plus noise of 0.05.
func plantCSV(seed uint64, rows int, gaps float64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	var text strings.Builder
	text.WriteString("s0,s1,s2,s3,s4,s5\n")
	for range rows {
		a, b := random.NormFloat64(), random.NormFloat64()
		cells := make([]string, 6)
		for i := range cells {
			if random.Float64() >= gaps {
				cells[i] = fmt.Sprintf("%.4f", a+b*float64(i)+0.05*random.NormFloat64())
			}
		}
		text.WriteString(strings.Join(cells, ",") + "\n")
	}
	return text.String()
}

// trainModel returns the path of a file of iterates.
func trainModel(t *testing.T, samples string, flags ...string) string {
	t.Helper()
	out := run(t, append([]string{"run", "--input", writeFile(t, "plant.txt", samples)}, flags...)...).expect(0)
	return writeFile(t, "model.jsonl", out.stdout)
}

func scoreText(t *testing.T, model, samples string, flags ...string) result {
	t.Helper()
	return run(t, append([]string{"score", "--iterate", model, "--input", writeFile(t, "samples.txt", samples)}, flags...)...)
}

// lineModel is a model of three unnamed features along (0.6, 0.8, 0).
func lineModel(name string, sequence uint64) *iterate.Iterate {
	return &iterate.Iterate{
		Schema: iterate.Schema, Name: name, Sequence: sequence, Problem: iterate.PCA, Dim: 3, Rank: 1,
		Mean: []float64{0, 0, 0}, Scale: []float64{1, 1, 1}, Components: [][]float64{{0.6, 0.8, 0}},
		ExplainedVariance: []float64{25}, ExplainedVarianceRatio: []float64{0.9}, Limits: &iterate.Limits{Residual: 1},
	}
}

func encodeIterate(t *testing.T, it *iterate.Iterate) string {
	t.Helper()
	text, err := it.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestScoreRaisesFalseAlarmsAtTheStatedRate(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		gaps  float64
		lines int
		flags []string
	}{
		"pca":        {0, 30000, []string{"--rank", "2", "--standardize"}},
		"completion": {0.2, 30000, []string{"--rank", "2", "--problem", "completion"}},
		"karcher":    {0, 2500, []string{"--problem", "karcher", "--covariance-window", "12"}},
	} {
		t.Run(name, func(t *testing.T) {
			model := trainModel(t, plantCSV(1, 30000, c.gaps), c.flags...)
			scores := parseScores(t, scoreText(t, model, plantCSV(2, 30000, c.gaps)).expect(0).stdout)
			if len(scores) < c.lines-10 || len(scores) > c.lines { // a row may be all gaps
				t.Fatalf("%d scores, want %d", len(scores), c.lines)
			}
			alarms := slices.DeleteFunc(slices.Clone(scores), func(s scoreLine) bool { return !s.Anomaly })
			if rate := float64(len(alarms)) / float64(len(scores)); rate < 0.004 || rate > 0.02 {
				t.Errorf("%.2f%% false alarms", 100*rate)
			}
		})
	}
}

func TestScoreMatchesFeaturesByName(t *testing.T) {
	t.Parallel()
	model := trainModel(t, plantCSV(1, 2000, 0), "--rank", "2")
	want := parseScores(t, scoreText(t, model, "s0,s1,s2,s3,s4,s5\n0,1,2,3,4,5\n0,1,2,9,4,5\n").expect(0).stdout)
	if want[0].Anomaly || !want[1].Anomaly || want[1].Contributors[0].Feature != "s3" || want[1].Line != 3 {
		t.Fatalf("scores %+v", want)
	}
	for _, samples := range []string{
		"s5,label,s3,s2,s1,s0,s4\n5,1,9,2,1,0,4\n",
		`{"s3":9,"extra":1,"s0":0,"s1":1,"s2":2,"s4":4,"s5":5}` + "\n",
		"[0,1,2,9,4,5]\n",
	} {
		got := parseScores(t, scoreText(t, model, samples).expect(0).stdout)
		if len(got) != 1 || got[0].Residual != want[1].Residual {
			t.Errorf("%q scores %+v, want %+v", samples, got, want[1])
		}
	}
	scoreText(t, model, "s0,s1,s2,other,s4,s5\n0,1,2,3,4,5\n").expect(1, "s3")
}

func TestScoreFillsInGapsAndSparseSamples(t *testing.T) {
	t.Parallel()
	model := trainModel(t, plantCSV(1, 5000, 0.2), "--rank", "2", "--problem", "completion")
	for _, samples := range []string{"[1,null,2,null,null,3.5]\n", `{"indices":[0,2,5],"values":[1,2,3.5]}` + "\n"} {
		score := parseScores(t, scoreText(t, model, samples).expect(0).stdout)[0]
		near := func(got, want float64) bool { return math.Abs(got-want) < 0.05 }
		if score.Observed != 3 || !slices.EqualFunc(score.Filled, []float64{1, 1.5, 2, 2.5, 3, 3.5}, near) || score.Filled[5] != 3.5 {
			t.Errorf("%q scores %+v", samples, score)
		}
	}
}

func TestScoreMeasuresMatrices(t *testing.T) {
	t.Parallel()
	model := trainModel(t, strings.Repeat("[[2,0],[0,1]]\n[[0.5,0],[0,1]]\n[[1,0],[0,1]]\n", 200), "--problem", "karcher", "--memory", "all")
	out := scoreText(t, model, "[[1,0],[0,1]]\n[[1,2],[2,1]]\n[[1,0],[0,20.0855]]\n").expect(0, "line 2", "not positive definite")
	scores := parseScores(t, out.stdout)
	if len(scores) != 2 || scores[0].Anomaly || !scores[1].Anomaly || math.Abs(scores[1].Residual-3) > 0.01 || *scores[1].Z < 5 {
		t.Errorf("scores:\n%s", out.stdout)
	}
}

func TestScoreSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	young := lineModel("line", 1)
	young.Limits = nil
	model := writeFile(t, "model.json", encodeIterate(t, young))
	out := scoreText(t, model, "[3,4,100]\n[3,4]\n[3,4,1e200]\n[3,4,0]\n").expect(0, "control limits", "line 2", "line 3", `"refused":2`)
	if scores := parseScores(t, out.stdout); len(scores) != 2 || scores[0].Anomaly || scores[0].Limit != nil || scores[1].Line != 4 {
		t.Errorf("scores:\n%s", out.stdout)
	}
	scoreText(t, model, "[3,4,1e200]\n").expect(1, "no sample could be scored", "line 1")
	scoreText(t, model, "1,2\n3,4\n").expect(1)
	scoreText(t, model, "1,2,3\n", "--name", "other").expect(1, `"line", not "other"`)
	scoreText(t, writeFile(t, "swapped.csv", "1,2,3\n"), "1,2,3\n").expect(1, "swapped.csv: not an iterate")
	scoreText(t, model, "1,2,3\n", "--resume-as", "a").expect(2, "--resume-as needs --topic")
	run(t, "score", "--input", "-").expect(2, "say where the iterates are")
}
