package alarm

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

var (
	testOptions = Options{Name: "pump", WarmUp: 400, Hold: 300, FalseAlarmRate: 0.01, Lines: true}
	epoch       = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
)

// plant returns the readings of sensors that follow two wandering causes. Each
// reads about 10 with a deviation of about 1, of which its own noise is 0.1.
func plant(seed uint64, n, dim int) [][]float64 {
	random := rand.New(rand.NewPCG(seed, 0))
	rows := make([][]float64, n)
	a, b := 0.0, 0.0
	for i := range rows {
		a, b = 0.98*a+0.2*random.NormFloat64(), 0.8*b+0.6*random.NormFloat64()
		rows[i] = make([]float64, dim)
		for j := range dim {
			rows[i][j] = 10 + a*math.Cos(float64(j)) + b*math.Sin(float64(j)) + 0.1*random.NormFloat64()
		}
	}
	return rows
}

func bias(rows [][]float64, sensor int, by float64) {
	for _, row := range rows {
		row[sensor] += by
	}
}

func punch(rows [][]float64, share float64) {
	random := rand.New(rand.NewPCG(9, 9))
	for _, row := range rows {
		for j := range row {
			if random.Float64() < share {
				row[j] = math.NaN()
			}
		}
	}
}

// itemAt gives row i the offset i, and the time of i seconds.
func itemAt(i int, values []float64) *ingest.Item {
	record := &ingest.Record{Place: ingest.Place{Offset: int64(i)}, Time: epoch.Add(time.Duration(i) * time.Second)}
	return &ingest.Item{Sample: ingest.Sample{Values: values}, Record: record}
}

func newMonitor(t *testing.T, shape Shape) *Monitor {
	t.Helper()
	m, err := New(testOptions, shape)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// judgeAll also checks that every score can be written.
func judgeAll(t *testing.T, m *Monitor, rows [][]float64) (verdicts []Verdict) {
	t.Helper()
	for i, row := range rows {
		v := m.Judge(itemAt(i, row))
		if i%16 == 0 || v.Anomaly() {
			if _, err := v.Line.Message(); err != nil {
				t.Fatalf("sample %d: %v", i, err)
			}
		}
		verdicts = append(verdicts, v)
	}
	return verdicts
}

func judge(t *testing.T, rows [][]float64) []Verdict {
	t.Helper()
	return judgeAll(t, newMonitor(t, Shape{Dim: len(rows[0]), Rank: 3}), rows)
}

func expectFlagged(t *testing.T, what string, verdicts []Verdict, least, most float64) {
	t.Helper()
	flagged := 0.0
	for _, v := range verdicts {
		if v.Anomaly() {
			flagged++
		}
	}
	if share := flagged / float64(len(verdicts)); share < least || share > most {
		t.Errorf("%s: %.1f%% flagged, want %g%% to %g%%", what, 100*share, 100*least, 100*most)
	}
}

// onlyAlarm returns the two events of the one alarm that there must be.
func onlyAlarm(t *testing.T, verdicts []Verdict) (start, end *Event) {
	t.Helper()
	var events []*Event
	for _, v := range verdicts {
		if v.Event != nil {
			events = append(events, v.Event)
		}
	}
	if len(events) != 2 || events[0].Kind != Start || events[1].Kind != End || events[0].ID != events[1].ID {
		for _, event := range events {
			t.Logf("%s at %d: %+v", event.Kind, *event.First.Offset, event)
		}
		t.Fatalf("%d events, want those of one alarm", len(events))
	}
	return events[0], events[1]
}

// withEachPredictor runs a test with a narrow and a wide dimension.
func withEachPredictor(t *testing.T, test func(t *testing.T, dim int)) {
	for _, dim := range []int{8, widestDense + 6} {
		t.Run(fmt.Sprint(dim), func(t *testing.T) { test(t, dim) })
	}
}

func TestAFaultMakesOneAlarmThatNamesItsSensor(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		rows := plant(1, 1600, dim)
		healthy := rows[1000][5]
		bias(rows[1000:1200], 5, 3)
		verdicts := judge(t, rows)
		expectFlagged(t, "the fault", verdicts[1000:1200], 0.98, 1)
		start, end := onlyAlarm(t, verdicts)
		if s := start.Sensors[0]; s.Index != 5 || s.Observed != rows[1000][5] || math.Abs(s.Expected-healthy) > 0.4 {
			t.Errorf("blames %+v, want sensor 5 and about %g expected", s, healthy)
		}
		if !start.Time.Equal(epoch.Add(1000*time.Second)) || start.Name != "pump" || verdicts[1100].Line.Alarm != start.ID {
			t.Errorf("starts with %+v", start)
		}
		if end.Outcome != Recovered || end.Samples < 200 || end.Samples > 240 || *end.Last.Offset != int64(999+end.Samples) || end.Peak < start.Peak {
			t.Errorf("ends with %+v", end)
		}
		for i, v := range verdicts {
			if l := v.Line; (l.Limit != nil) != (i >= 400) || l.Anomaly != (l.Limit != nil && l.Residual > *l.Limit) {
				t.Fatalf("score %d is %+v", i, l)
			}
		}
	})
}

func TestALastingChangeIsAcceptedAndTheNextFaultFound(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		for _, size := range []float64{3, 1e4} {
			rows := plant(2, 5500, dim)
			bias(rows[3000:], 2, size)
			bias(rows[5300:], 4, 3)
			verdicts := judge(t, rows)
			expectFlagged(t, "while held", verdicts[3000:3300], 0.98, 1)
			_, end := onlyAlarm(t, verdicts[2900:5300])
			if end.Outcome != Accepted || end.Samples > 1000 {
				t.Errorf("a change of %g ends with %+v", size, end)
			}
			expectFlagged(t, "the next fault", verdicts[5300:], 0.95, 1)
		}
	})
}

func TestAFaultThatCreepsInIsNotLearned(t *testing.T) {
	rows := plant(3, 1000, 8)
	for i := 600; i < 1000; i++ {
		rows[i][1] += min(float64(i-600)/100, 1)
	}
	expectFlagged(t, "once it has grown", judge(t, rows)[700:900], 0.95, 1)
}

func TestASmallFaultIsFoundAmongManySensors(t *testing.T) {
	rows := plant(4, 900, 600)
	bias(rows[800:], 77, 0.4)
	verdicts := judge(t, rows)
	expectFlagged(t, "before", verdicts[:800], 0, 0.01)
	expectFlagged(t, "the fault", verdicts[830:], 0.9, 1)
	if top := verdicts[850].Line.Contributors[0]; top.Index != 77 {
		t.Errorf("blames %+v", top)
	}
}

func TestAGlitchIsFlaggedAloneAndBlindsNothing(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		for _, at := range []int{30, 250, 700} {
			rows := plant(5, 1100, dim)
			rows[at][3] = 1e50
			bias(rows[1000:], 3, 4)
			verdicts := judge(t, rows)
			if verdicts[at].Anomaly() != (at >= 400) {
				t.Errorf("the glitch at %d has level %g", at, verdicts[at].Level)
			}
			expectFlagged(t, fmt.Sprint("after a glitch at ", at), verdicts[at+1:1000], 0, 0.01)
			expectFlagged(t, fmt.Sprint("a fault after a glitch at ", at), verdicts[1000:], 0.9, 1)
		}
	})
}

func TestUnitsChangeNothing(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		rows, converted := plant(6, 800, dim), [][]float64{}
		for i, row := range rows {
			row[0] = 0.1 // a set point, which moves once
			if i >= 700 {
				row[0] = 0.1001
			}
			converted = append(converted, slices.Clone(row))
			for j := range row {
				converted[i][j] = (row[j] + float64(100*j)) * math.Pow(1000, float64(3-j%7))
			}
		}
		want := judge(t, rows)
		for i, v := range judge(t, converted) {
			if math.Abs(v.Level-want[i].Level) > 1e-4*v.Level {
				t.Fatalf("sample %d has level %g, and %g in other units", i, want[i].Level, v.Level)
			}
		}
		if e := want[700].Event; e == nil || e.Sensors[0].Index != 0 || e.Sensors[0].Expected != 0.1 {
			t.Errorf("the set point's move gives %+v", e)
		}
	})
}

func TestGapsRaiseNoAlarmAndHideNoFault(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		for name, damage := range map[string]func(rows [][]float64){
			"scattered":     func(rows [][]float64) { punch(rows, 0.3) },
			"only later":    func(rows [][]float64) { punch(rows[600:], 0.3) },
			"empty samples": func(rows [][]float64) { punch(rows[600:650], 1) },
			"an outage":     func(rows [][]float64) { bias(rows[500:900], 1, math.NaN()) },
			"a late sensor": func(rows [][]float64) { bias(rows[:600], 1, math.NaN()) },
		} {
			rows := plant(7, 1400, dim)
			whole := rows[800][1]
			bias(rows[1300:], 5, 3)
			damage(rows)
			verdicts := judge(t, rows)
			expectFlagged(t, name, verdicts[400:1300], 0, 0.025)
			expectFlagged(t, name+", the fault", verdicts[1300:], 0.8, 1)
			if l := verdicts[800].Line; name == "an outage" && (l.Observed != dim-1 || math.Abs(l.Filled[1]-whole) > 0.4) {
				t.Errorf("fills in %g for %g", l.Filled[1], whole)
			}
		}
	})
}

func TestSparseSamplesAreZerosOrGaps(t *testing.T) {
	for problem, absent := range map[iterate.Problem]float64{iterate.PCA: 0, iterate.Completion: math.NaN()} {
		shape := Shape{Problem: problem, Dim: 4, Rank: 2}
		dense, sparse := newMonitor(t, shape), newMonitor(t, shape)
		for i, row := range plant(8, 450, 4) {
			item := itemAt(i, slices.Delete(slices.Clone(row), i%4, i%4+1))
			item.Indices = slices.Delete([]int32{0, 1, 2, 3}, i%4, i%4+1)
			row[i%4] = absent
			if got, want := sparse.Judge(item), dense.Judge(itemAt(i, row)); !reflect.DeepEqual(got, want) {
				t.Fatalf("%s, sample %d: %+v, want %+v", problem, i, got.Line, want.Line)
			}
		}
	}
}

func TestAMatrixBlamesItsChannel(t *testing.T) {
	const order, window = 3, 40
	random := rand.New(rand.NewPCG(1, 1))
	matrices := make([][]float64, 700)
	for i := range matrices {
		matrices[i] = make([]float64, order*order)
		for range window {
			common := random.NormFloat64()
			x := []float64{common + random.NormFloat64(), 1e-6 * (common + random.NormFloat64()), random.NormFloat64()}
			if i >= 500 && i < 550 {
				x[1] *= 4
			}
			for k := range matrices[i] {
				matrices[i][k] += x[k/order] * x[k%order] / window
			}
		}
	}
	start, _ := onlyAlarm(t, judgeAll(t, newMonitor(t, Shape{Problem: iterate.Karcher, Dim: order, Features: []string{"x", "y", "z"}}), matrices))
	if s := start.Sensors[0]; *start.First.Offset != 500 || s.Feature != "y" || math.Abs(s.Observed/matrices[500][4]-1) > 1e-9 || s.Expected < 1e-12 || s.Expected > 4e-12 {
		t.Errorf("blames %+v at %d", start.Sensors, *start.First.Offset)
	}
}

func TestDegenerateStreams(t *testing.T) {
	for name, value := range map[string]func(i, j int, noise float64) float64{
		"constant":  func(int, int, float64) float64 { return 7 },
		"zero":      func(int, int, float64) float64 { return 0 },
		"a counter": func(i, j int, _ float64) float64 { return float64(i * (j + 1)) },
		"twins":     func(_, _ int, noise float64) float64 { return noise },
		"tiny":      func(_, j int, noise float64) float64 { return 1e-70 * math.Sin(noise*float64(j+1)) },
	} {
		for _, dim := range []int{1, 2, widestDense + 1} {
			rows := plant(9, 600, dim)
			for i, row := range rows {
				noise := row[0]
				for j := range row {
					row[j] = value(i, j, noise)
				}
			}
			rows[599][0] = -1e60
			verdicts := judge(t, rows)
			expectFlagged(t, fmt.Sprint(name, " of ", dim), verdicts[400:599], 0, 0.25)
			if e := verdicts[599].Event; e == nil || e.Sensors[0].Index != 0 {
				t.Errorf("%s of %d: a wild value gives %+v", name, dim, e)
			}
		}
	}
	if _, err := New(testOptions, Shape{Dim: MaxFeatures + 1}); err == nil {
		t.Error("no limit on the features")
	}
}

func TestARestoredMonitorGoesOnTheSame(t *testing.T) {
	withEachPredictor(t, func(t *testing.T, dim int) {
		rows, shape := plant(10, 1400, dim), Shape{Dim: dim, Rank: 3}
		bias(rows[600:], 2, 3)
		rows[482][1] = 100
		punch(rows[200:450], 0.1)
		m := newMonitor(t, shape)
		for i, want := range judge(t, rows) {
			if i%23 == 0 {
				var err error
				if m, err = Restore(testOptions, shape, m.State()); err != nil {
					t.Fatal(err)
				}
			}
			if got := m.Judge(itemAt(i, rows[i])); !reflect.DeepEqual(got, want) {
				t.Fatalf("sample %d: %+v, want %+v", i, got.Line, want.Line)
			}
		}
	})
}

func TestDamagedStatesAreRefused(t *testing.T) {
	rows, shape := plant(11, 520, 2), Shape{Dim: 2, Rank: 1}
	bias(rows[500:], 0, 50)
	m := newMonitor(t, shape)
	judgeAll(t, m, rows)
	state := m.State()
	for n := 0; n < len(state); n += 7 {
		if _, err := Restore(testOptions, shape, state[:n]); err == nil {
			t.Fatalf("the first %d of %d bytes were taken", n, len(state))
		}
	}
	if _, err := Restore(testOptions, Shape{Dim: 3}, state); err == nil {
		t.Error("a state of other features was taken")
	}
}
