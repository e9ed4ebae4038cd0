package monitor

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

const listedKeys = `[...document.querySelectorAll("#keys .key-link")].map((a) => a.textContent).join("|")`

func (b *browser) click(selector string) {
	b.t.Helper()
	b.await(count(selector)+" > 0", "true")
	b.eval(fmt.Sprintf("document.querySelector(%q).click()", selector))
}

// search replaces the text in the search box by typing.
func (b *browser) search(text string) {
	b.eval(`document.querySelector("#search").focus(), document.querySelector("#search").select()`)
	b.call("Input.insertText", object{"text": text}, nil)
}

// rewind sets the board's clock back, and returns a function that moves it on.
func (b *probedBoard) rewind(by time.Duration) (wait func(time.Duration)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.now = func() time.Time { return time.Now().Add(-by) }
	return func(d time.Duration) {
		b.mu.Lock()
		defer b.mu.Unlock()
		by -= d
	}
}

var blamed = []Sensor{{"bearing temperature", 0.72, 81.25, 60.1}, {"pressure", 0.2, 101325, 101301.5}, {"<b>flow</b>", 0.05, math.NaN(), 3}}

func pageListsAFleet(t *testing.T, b *browser) {
	board, server := serveFleet(t)
	b.open(server)
	b.await(text("#fleet-note"), "No key has a model yet")
	b.checkLayout("fleet-empty")

	const keys, seconds = 300, 40
	board.SetKeyLimit(1000)
	board.SetKeys(0, keys)
	wait := board.rewind(seconds * time.Second)
	for second := range seconds {
		for i := range keys {
			key, level := fmt.Sprintf("Pump-%d", i), 0.3+0.1*math.Sin(float64(i+second))
			if i == 7 && second > 25 {
				level *= 40
			}
			board.Published(keyed(key, float64(i)/10))
			board.Scored(Score{key, level, level > 1})
		}
		wait(time.Second)
	}
	board.Alarmed(Alarm{ID: "1", Key: "Pump-3", Start: time.Date(2020, 3, 9, 10, 14, 33, 0, time.Local), Samples: 40, Peak: 3, Outcome: Recovered, Sensors: blamed[:1]})
	board.Alarmed(Alarm{ID: "2", Key: "Pump-7", Sensors: blamed})
	b.await(text("#fleet-note"), "First 12 of 300 keys")
	b.await(text("#keys .key-link"), "Pump-299")
	b.await(text("#alarmed"), "1 open alarm")
	b.await(text(".alarm.open .key-link"), "Pump-7")
	b.await(text(".alarm.ended .heading"), "RecoveredPump-32020-03-09 10:14:33 · 40 samples · peak 3×")
	b.click("th.score button")
	b.await(text("#keys td"), "Pump-7Alarm")
	b.checkLayout("fleet")

	b.click("#more")
	b.await(count("#keys tr"), "200")
	b.search("pump-29")
	b.await(text("#fleet-note"), "11 matching keys")
	b.click(".alarm.open .key-link")
	b.await(text("h1"), "plant / Pump-7")
	b.await(text(".movement .figure"), "0.7°")
	b.await(text("#alarmed"), "In alarm")
	b.await(count(".alarm")+"+' '+"+count(".score .anomalies")+"+' '+"+count(".score .cap"), "1 1 1")
	b.await(text(".sensors"), "bearing temperature81.3, expected 60.1pressure101,325, expected 101,302<b>flow</b>missing, expected 3")
	b.checkLayout("fleet-key")

	board.Forgotten("Pump-7")
	board.Alarmed(Alarm{ID: "2", Key: "Pump-7", Samples: 14, Outcome: Forgotten})
	b.await(text("#model"), "This instance has no iterate for this key")
	b.await(text(".alarm .state"), "Forgotten")
	b.checkLayout("fleet-forgotten")
	b.eval("history.back()")
	b.await(text("h1")+"+' '+"+text("#fleet-note"), "plant 11 matching keys")
	b.search("pump-")
	b.await(text("#fleet-note"), "First 200 of 299 matching keys")
}

func pageKeepsKeysAsText(t *testing.T, b *browser) {
	board, server := serveFleet(t)
	keys := append([]string{"tab\t\u202eright", strings.Repeat("long", 64)}, awkwardKeys...)
	shown := strings.NewReplacer("\t", `\u0009`, "\u202e", `\u202e`, "| |", "|␣|").Replace(strings.Join(keys, "|"))
	for i, key := range keys {
		board.Published(keyed(key, float64(50-i)))
		board.Alarmed(Alarm{Key: key, Peak: math.Inf(1), Outcome: Accepted})
	}
	board.Alarmed(Alarm{Key: keys[1]})
	b.open(server)
	b.await(listedKeys, shown)
	b.await(count("main img"), "0")
	b.checkLayout("fleet-keys")
	for i, name := range strings.Split(shown, "|") {
		b.click(fmt.Sprintf("#keys tr:nth-child(%d) a", i+1))
		b.await(text("h1")+"+' '+"+text(".movement .figure"), fmt.Sprintf("plant / %s %d°", name, 50-i))
		if i == 1 {
			b.checkLayout("fleet-long-key")
		}
		b.click("h1 a")
		b.await(text("h1"), "plant")
	}
}

func pageFollowsARankThatChanges(t *testing.T, b *browser) {
	board, server := serveInfo(t, Info{Name: "plant", Problem: iterate.PCA, Scoring: true})
	board.Scored(Score{})
	board.SetAside(iterate.SetAside{}, iterate.SetAside{Late: 3})
	b.open(server)
	b.await(text(".score .empty"), "Warming up")
	b.await(text("#refusal-counts"), "None since the start. Set aside: late 3")
	wait := board.rewind(time.Minute)
	for step, rank := range []int{2, 2, 4, 4, 3} {
		it := subspace(30, rank)
		it.Sequence, it.RankRule, it.MaxRank = uint64(step), "auto", 10
		it.Spectrum = []float64{0.5, 0.25, 0.125, 0.02, 0.004, 0.0039, 0.0038, 0.0036, 0.0035, 0}
		it.Discounted, it.HalfLife, it.MeanHalfLife = &iterate.Discounted{Samples: 12, Cells: 340}, new(800.0), 50
		it.ComponentHalfLives = []float64{200, 400, 1600, 3200}[:rank]
		wait(10 * time.Second)
		board.Published(it)
		if step%2 == 0 {
			b.await(text(".spectrum .figure")+"+' '+"+count("article"), fmt.Sprintf("rank %d %[1]d", rank))
		}
	}
	b.await(`["kept", "left-out"].map((bars) => document.querySelector("." + bars).getAttribute("d").split("M").length - 1)`, "3,7")
	b.await(`[...document.querySelectorAll(".fit .rank")].map((label) => label.textContent)`, "rank 3,rank 4")
	b.await(text("#tiles > :nth-child(4) .muted"), "components 200–1,600 · mean\u00a050")
	b.checkLayout("rank")
}

func listOf(t *testing.T, server *Server, query string) (keys []string) {
	t.Helper()
	var state struct{ Keys keyList }
	must(t, json.Unmarshal([]byte(expect(t, server.URL()+"/page/state.json?"+query, 200)), &state))
	for _, row := range state.Keys.Rows {
		keys = append(keys, row.Key)
	}
	return keys
}

func TestKeysAreSortedAndSearched(t *testing.T) {
	board, server := serveFleet(t)
	wait := board.rewind(time.Hour)
	a, ab, c := keyed("a", 1), keyed("Ab", 2), keyed("c", 3)
	ab.ExplainedVarianceRatio, a.Samples, c.Time = []float64{0.1, 0.1}, 9000, c.Time.Add(-time.Hour)
	settled := keyed("a", 0)
	settled.Limits = new(iterate.Limits)
	board.Published(settled, keyed("a", 80), a, keyed("Ab", 0), keyed("Ab", 89), ab, c) // Ab is young
	board.Scored(Score{"c", 5, true}, Score{"a", 0.5, false})
	board.Alarmed(Alarm{Key: "Ab"})
	for query, want := range map[string]string{
		"": "a c Ab", "order=key": "Ab a c", "order=score": "Ab c a", "order=fit": "Ab a c", "order=samples": "a Ab c", "order=updated": "c a Ab",
		"search=B": "Ab", "search=a&order=key": "a Ab", "search=x": "",
	} {
		if got := strings.Join(listOf(t, server, query), " "); got != want {
			t.Errorf("%q listed %q, want %q", query, got, want)
		}
	}
	wait(2 * peakSeconds * time.Second)
	if got := listOf(t, server, ""); !slices.Equal(got, []string{"c", "Ab", "a"}) {
		t.Errorf("long after a's jump, the order is %q", got)
	}
}

// largeFleet has published and scored each key so many times, a second apart.
// Its keys share one model's arrays.
func largeFleet(keys, rounds int) (board *probedBoard, wait func(time.Duration)) {
	board = newProbedBoard(Info{By: "device", Scoring: true, Served: true})
	wait = board.rewind(time.Hour)
	model := keyed("", 0)
	batch, scores := make([]*iterate.Iterate, keys), make([]Score, keys)
	for i := range batch {
		batch[i] = new(*model)
		batch[i].Key, batch[i].Movement = fmt.Sprint("pump-", i), float64(i)/float64(keys)
		scores[i] = Score{Key: batch[i].Key, Level: 0.5}
	}
	for range rounds {
		wait(time.Second)
		board.Published(batch...)
		board.Scored(scores...)
	}
	return board, wait
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestALargeFleetCostsLittleMemoryAndASmallPage(t *testing.T) {
	const keys = 100_000
	before := heapInUse()
	board, wait := largeFleet(keys, 2*fewestPoints)
	if each := (heapInUse() - before) / keys; each > 1200 {
		t.Errorf("a key takes %d bytes, with its iterate's fields", each)
	}
	get := func(query string) string {
		response := httptest.NewRecorder()
		board.serveState(response, httptest.NewRequest(http.MethodGet, "/?"+query, nil))
		return response.Body.String()
	}
	if body := get(""); len(body) > 10_000 || !strings.Contains(body, `"matches":100000,"rows":[{"key":"pump-99999"`) {
		t.Errorf("the page is sent %d bytes: %.2000s", len(body), body)
	}

	get("key=pump-5")
	for range 10 {
		wait(time.Second)
		board.Published(keyed("pump-5", 0), keyed("pump-6", 0))
	}
	if watched, other := len(board.fleet.members["pump-5"].history), len(board.fleet.members["pump-6"].history); watched != 10+fewestPoints || other != fewestPoints {
		t.Errorf("a key on show has %d points, and another has %d", watched, other)
	}
}

func BenchmarkPageState(b *testing.B) {
	fleet, _ := largeFleet(100_000, 1)
	wide := newProbedBoard(Info{})
	wide.Published(subspace(200_000, 10))
	for _, c := range []struct {
		name, query string
		board       *probedBoard
	}{{"keys", "", fleet}, {"search", "search=777", fleet}, {"key", "key=pump-7", fleet}, {"wide", "", wide}} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.board.serveState(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/?"+c.query, nil))
			}
		})
	}
}
