package monitor

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// findTool returns the path of the first program found. Without one the test
// is skipped, unless REQUIRE_TOOLS is set, as it is in CI.
func findTool(t *testing.T, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("REQUIRE_TOOLS") != "" {
		t.Fatalf("none of %q is installed", names)
	}
	t.Skipf("none of %q is installed", names)
	return ""
}

// A probedBoard is a board whose probe finds what the test last set.
type probedBoard struct {
	*Board
	found atomic.Pointer[Probe]
}

func newProbedBoard(info Info) *probedBoard {
	b := new(probedBoard)
	b.setLag(nil)
	b.Board = NewBoard(info, func() Probe { return *b.found.Load() })
	return b
}

func (b *probedBoard) setLag(lag map[int32]int64) { b.found.Store(&Probe{Lag: lag}) }

func serve(t *testing.T, name string, problem iterate.Problem) (*probedBoard, *Server) {
	t.Helper()
	return serveInfo(t, Info{Name: name, Problem: problem})
}

// serveFleet serves the board of a fleet that is scored.
func serveFleet(t *testing.T) (*probedBoard, *Server) {
	t.Helper()
	board, server := serveInfo(t, Info{Name: "plant", Problem: iterate.PCA, By: "device", Scoring: true})
	board.SetPhase(Running)
	return board, server
}

func serveInfo(t *testing.T, info Info) (*probedBoard, *Server) {
	t.Helper()
	info.Algorithm, info.Source, info.Sink, info.Version, info.Served = "aba-srg", "topic in", "topic out", "test", true
	board := newProbedBoard(info)
	board.SetBuffer(1024)
	server, err := Serve(board.Board, config.HTTP{Addr: ":0"}, zap.NewNop())
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return board, server
}

func request(t *testing.T, method, url string) (code int, body string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	must(t, err)
	response, err := http.DefaultClient.Do(req)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(text)
}

func named(dim int) *iterate.Iterate {
	it := &iterate.Iterate{Schema: iterate.Schema, Dim: dim, Rank: dim, Sequence: 7, Samples: 5000, Batch: 256, Movement: math.Pi / 18, Loss: 2.5}
	for i := range dim {
		it.Features = append(it.Features, fmt.Sprintf("sensor %d", i))
	}
	return it
}

// subspace has cosines for components, which are orthonormal.
func subspace(dim, rank int) *iterate.Iterate {
	it := named(dim)
	it.Problem, it.Rank, it.Mean = iterate.PCA, rank, make([]float64, dim)
	for j := range rank {
		component := make([]float64, dim)
		for i := range component {
			component[i] = math.Sqrt(2/float64(dim)) * math.Cos(math.Pi*(float64(i)+0.5)*float64(j+1)/float64(dim))
		}
		it.Components = append(it.Components, component)
		it.ExplainedVariance = append(it.ExplainedVariance, math.Ldexp(4, -j))
		it.ExplainedVarianceRatio = append(it.ExplainedVarianceRatio, math.Ldexp(0.5, -j))
	}
	return it
}

// keyed returns an iterate of the fleet "plant" that has moved by so many degrees.
func keyed(key string, degrees float64) *iterate.Iterate {
	it := subspace(6, 2)
	it.Name, it.Key, it.Movement, it.Time = "plant/"+key, key, degrees*math.Pi/180, time.Now()
	return it
}

// meanMatrix has a damped oscillation for a covariance, which is positive definite.
func meanMatrix(order int) *iterate.Iterate {
	it := named(order)
	it.Problem = iterate.Karcher
	for i := range order {
		row := make([]float64, order)
		for j := range row {
			gap := math.Abs(float64(i - j))
			row[j] = 3 * math.Pow(0.85, gap) * math.Cos(0.7*gap)
		}
		it.Matrix = append(it.Matrix, row)
	}
	return it
}
