package monitor

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/streamopt/streamopt/iterate"
)

func runningBoard() (board *probedBoard, wait func(time.Duration)) {
	now := time.Unix(1e9, 0)
	board = newProbedBoard(Info{})
	board.now, board.state.Started = func() time.Time { return now }, now
	board.SetPhase(Running)
	return board, func(d time.Duration) { now = now.Add(d) }
}

func expectTroubles(t *testing.T, board *probedBoard, want string) {
	t.Helper()
	snapshot := board.Snapshot()
	if got := fmt.Sprint(snapshot.Troubles); got != want || snapshot.Ready() != (want == "[]") {
		t.Errorf("ready is %v with troubles %s, want %s", snapshot.Ready(), got, want)
	}
}

func TestStalledSourceIsToldFromIdleAndBusyOnes(t *testing.T) {
	board, wait := runningBoard()
	board.setLag(map[int32]int64{0: 0})
	wait(time.Hour)
	expectTroubles(t, board, "[]")

	board.setLag(map[int32]int64{0: 40})
	expectTroubles(t, board, "[]")
	for range 5 {
		wait(StallAfter)
		board.Progress(1)
		expectTroubles(t, board, "[]")
	}
	wait(StallAfter)
	expectTroubles(t, board, "[{source 40 records are waiting and none was consumed for 15s}]")
	wait(time.Second)
	board.Progress(0)
	expectTroubles(t, board, "[]")
}

func TestSinkThatDoesNotAnswerIsStalled(t *testing.T) {
	board, wait := runningBoard()
	board.Begin(Sink)
	wait(StallAfter - time.Second)
	expectTroubles(t, board, "[]")
	wait(time.Second)
	expectTroubles(t, board, "[{sink no answer for 15s}]")
	board.Report(Sink, nil)
	expectTroubles(t, board, "[]")
}

func TestProbeMayUseTheBoardAndIsNotCalledWhileStarting(t *testing.T) {
	board := new(probedBoard)
	board.Board = NewBoard(Info{}, func() Probe {
		board.Progress(0)
		return Probe{Faults: map[Part]error{Source: errors.New("no leader")}}
	})
	if troubles := board.Snapshot().Troubles; len(troubles) > 0 {
		t.Errorf("a daemon that is not open yet was probed: %v", troubles)
	}
	board.SetPhase(Running)
	expectTroubles(t, board, "[{source no leader}]")
}

func TestRateCoversTheLastSeconds(t *testing.T) {
	board, wait := runningBoard()
	for _, perTick := range []int{500, 20} {
		for range 100 {
			board.Progress(perTick)
			wait(100 * time.Millisecond)
		}
		if rate := board.Snapshot().Rate; rate != float64(10*perTick) {
			t.Errorf("rate %g, want %d", rate, 10*perTick)
		}
	}
	wait(time.Minute)
	if rate := board.Snapshot().Rate; rate != 0 {
		t.Errorf("an idle daemon has rate %g", rate)
	}
}

func TestBurstOfIteratesKeepsItsChangeOfRegime(t *testing.T) {
	board, wait := runningBoard()
	for _, it := range []iterate.Iterate{{Batch: 1}, {Batch: 2, Movement: 1.5, RegimeChange: true}, {Batch: 3}} {
		board.Published(&it)
		wait(time.Millisecond)
	}
	points := board.Snapshot().History
	if len(points) != 1 || !points[0].RegimeChange || points[0].Movement != 1.5 || points[0].Batch != 3 {
		t.Errorf("history is %+v", points)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	board, wait := runningBoard()
	for i := range 2 * keptPoints {
		wait(time.Second)
		board.Published(&iterate.Iterate{Batch: i})
		board.Refuse("length", fmt.Sprint(i), strings.Repeat("€", 1000))
	}
	snapshot := board.Snapshot()
	if len(snapshot.History) != keptPoints || snapshot.History[0].Batch != keptPoints {
		t.Errorf("%d points, starting at %+v", len(snapshot.History), snapshot.History[0])
	}
	last := snapshot.Refusals[len(snapshot.Refusals)-1]
	if len(snapshot.Refusals) != keptRefusals || snapshot.Refused["length"] != 2*keptPoints || last.Place != fmt.Sprint(2*keptPoints-1) {
		t.Errorf("%d refusals kept of %v, the last at %s", len(snapshot.Refusals), snapshot.Refused, last.Place)
	}
	if len(last.Message) > maxRefusalText+len("…") || !utf8.ValidString(last.Message) {
		t.Errorf("kept the message %q", last.Message)
	}
}

func TestConcurrentWritersLoseNothing(t *testing.T) {
	board := newProbedBoard(Info{})
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 200 {
				board.Progress(2)
				board.Refuse("length", "", "")
				board.Published(&iterate.Iterate{})
				board.Snapshot()
			}
		})
	}
	group.Wait()
	if s := board.Snapshot(); s.Accepted != 1600 || s.Refused["length"] != 800 || s.Iterates != 800 {
		t.Errorf("accepted %d, refused %v, iterates %d", s.Accepted, s.Refused, s.Iterates)
	}
}
