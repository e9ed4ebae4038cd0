package monitor

import (
	"errors"
	"math"
	"net/http"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

func expect(t *testing.T, url string, wantCode int, phrases ...string) string {
	t.Helper()
	code, body := request(t, http.MethodGet, url)
	if code != wantCode {
		t.Errorf("%s: status %d, want %d", url, code, wantCode)
	}
	for _, phrase := range phrases {
		if !strings.Contains(body, phrase) {
			t.Errorf("%s lacks %q:\n%s", url, phrase, body)
		}
	}
	return body
}

func TestReadinessFollowsTheBoardAndHealthDoesNot(t *testing.T) {
	board, server := serve(t, "plant", iterate.PCA)
	expect(t, server.URL()+"/readyz", 503, "starting")
	board.SetPhase(Running)
	expect(t, server.URL()+"/readyz", 200)
	board.Report(Sink, errors.New("refused\x1b[2J"))
	expect(t, server.URL()+"/readyz", 503, `sink: "refused\x1b[2J"`)
	expect(t, server.URL()+"/healthz", 200)
	board.Report(Sink, nil)
	expect(t, server.URL()+"/readyz", 200)
}

func TestIterateIsTheOnePublished(t *testing.T) {
	board, server := serve(t, "plant", iterate.PCA)
	expect(t, server.URL()+"/v1/iterate", 503, "no iterate")
	want := subspace(5, 2)
	want.Offsets = map[int32]int64{0: 9}
	board.Published(want)
	got, err := iterate.Parse([]byte(expect(t, server.URL()+"/v1/iterate", 200)))
	must(t, err)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestServerOnlyReads(t *testing.T) {
	_, server := serve(t, "plant", iterate.PCA)
	for _, path := range []string{"/", "/metrics", "/healthz", "/readyz", "/v1/iterate", "/page/state.json"} {
		if code, _ := request(t, http.MethodPost, server.URL()+path); code != http.StatusMethodNotAllowed {
			t.Errorf("POST %s: status %d", path, code)
		}
	}
}

func TestProfilerIsServedOnlyOnRequest(t *testing.T) {
	board, server := serve(t, "plant", iterate.PCA)
	expect(t, server.URL()+"/debug/pprof/heap", 404)
	profiled, err := Serve(board.Board, config.HTTP{Addr: "0", Pprof: true}, zap.NewNop())
	must(t, err)
	defer profiled.Close()
	expect(t, profiled.URL()+"/debug/pprof/heap?debug=1", 200, "heap profile")
	// The command line may name files that hold secrets.
	expect(t, profiled.URL()+"/debug/pprof/cmdline", 404)
}

func TestAddressIsLoopbackUnlessAHostIsGiven(t *testing.T) {
	for address, want := range map[string]string{
		"8080": "127.0.0.1:8080", ":8080": "127.0.0.1:8080", "0.0.0.0:8080": "0.0.0.0:8080", "[::1]:80": "[::1]:80",
	} {
		if got := withHost(address); got != want {
			t.Errorf("%s binds to %s, want %s", address, got, want)
		}
	}
	board, server := serve(t, "plant", iterate.PCA)
	if _, err := Serve(board.Board, config.HTTP{Addr: server.address.String()}, zap.NewNop()); err == nil || !strings.Contains(err.Error(), "--http") {
		t.Errorf("a port in use gave %v", err)
	}
}

func busyMetrics(t *testing.T, phrases ...string) string {
	t.Helper()
	board, server := serve(t, "a\"b\xff", iterate.PCA)
	board.SetPhase(Running)
	board.Progress(120)
	board.Refuse("length", "line 3", "too short")
	board.SetEpoch(online.Epoch{Batch: 64, Beta: math.Inf(1), Sigma2: 3, Step: 0.25, GradNorm: 0.5})
	board.setLag(map[int32]int64{0: 5, 3: 11})
	board.Report(Checkpoint, errors.New("disk full"))
	board.SetAside(iterate.SetAside{Late: 5, Filtered: 2}, iterate.SetAside{Late: 9, Filtered: 2})
	it := subspace(5, 2)
	it.Discounted = &iterate.Discounted{Samples: 6, Cells: 8}
	it.MeanHalfLife, it.ComponentHalfLives = 30, []float64{100, 400}
	board.Published(it)
	expect(t, server.URL()+"/page/state.json", 200)
	for i, phrase := range phrases {
		phrases[i] = "\nstreamopt_" + strings.Replace(phrase, "NAME", "name=\"a\\\"b\ufffd\"", 1) + "\n"
	}
	return expect(t, server.URL()+"/metrics", 200, phrases...)
}

func TestMetricsShowTheBoard(t *testing.T) {
	busyMetrics(t,
		`samples_total{NAME} 120`, `refused_total{NAME,reason="length"} 1`, `lag_records{NAME,partition="3"} 11`,
		`partitions_owned{NAME} 2`, `batch_size{NAME} 64`, `batch_size_limit{NAME} 1024`, `beta{NAME} +Inf`, `sigma2{NAME} 3`,
		`step_size{NAME} 0.25`, `gradient_norm{NAME} 0.5`, `explained_variance_ratio{NAME} 0.75`,
		`explained_variance{component="2",NAME} 2`, `ready{NAME} 0`, `part_healthy{NAME,part="checkpoint"} 0`,
		`part_healthy{NAME,part="sink"} 1`, `sequence{NAME} 7`, `rank{NAME} 2`, `set_aside_total{NAME,reason="late"} 4`,
		`discounted_samples_total{NAME} 6`, `discounted_cells_total{NAME} 8`,
		`mean_half_life_samples{NAME} 30`, `component_half_life_samples{component="2",NAME} 400`)
}

func TestAlertsAndManualNameRealMetrics(t *testing.T) {
	metrics := busyMetrics(t) + fleetMetrics(t)
	name := regexp.MustCompile(`streamopt_[a-z0-9_]+`)
	alerts, err := os.ReadFile("../../../../examples/alerts.yml")
	must(t, err)
	manual, err := os.ReadFile("../../../../docs/reference/metrics.md")
	must(t, err)
	for _, metric := range name.FindAllString(string(alerts)+string(manual), -1) {
		if !strings.Contains(metrics, "\n"+metric+"{") {
			t.Errorf("%s is not served", metric)
		}
	}
	for _, metric := range name.FindAllString(metrics, -1) {
		if !strings.Contains(string(manual), "`"+metric+"`") {
			t.Fatalf("%s is not in the manual", metric)
		}
	}
}

func TestPromtoolAcceptsMetricsAndAlerts(t *testing.T) {
	promtool := findTool(t, "promtool")
	for _, args := range [][]string{
		{"check", "metrics"},
		{"check", "rules", "../../../../examples/alerts.yml"},
		{"test", "rules", "testdata/alerts_test.yml"},
	} {
		command := exec.Command(promtool, args...)
		command.Stdin = strings.NewReader(busyMetrics(t))
		if out, err := command.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}
