package daemon

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

const testDim = 6

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// This runs every goroutine of a daemon in one process, where the race
// detector and goleak can see them.
func TestADaemonStoppedHalfWayCountsEachRecordOnce(t *testing.T) {
	const partitions, each = 3, 500
	kafka := kafkatest.New(t)
	topic, drift := kafka.Topic(partitions), synth.NewDrift(testDim, 2, 1)
	c, err := config.ParseRun([]string{
		"--brokers", kafka.Brokers, "--topic", topic, "--sink-topic", kafka.Name("iterates"),
		"--dead-letter-topic", kafka.Name("dead"), "--checkpoint-dir", t.TempDir(), "--http", ":0",
		"--trace", filepath.Join(t.TempDir(), "trace"), "--publish-interval", "1ms", "--publish-samples", "70",
	})
	must(t, err)

	for half := uint64(1); half <= 2; half++ {
		ctx, stop := context.WithCancel(t.Context())
		d, err := Open(ctx, c, zap.NewNop())
		must(t, err)
		done := make(chan error)
		go func() { done <- d.Run(ctx) }()
		for partition := range int32(partitions) {
			kafka.Produce(topic, partition, append(jsonRecords(drift, each), "[1]")...)
		}
		var now monitor.Snapshot
		kafka.Await("every record in an iterate, and no lag", func() bool {
			now = d.Board().Snapshot()
			return now.Latest != nil && now.Latest.Samples+now.Latest.Rejected >= half*partitions*(each+1) && now.TotalLag() == 0
		})
		stop()
		must(t, <-done)
		if now.Latest.Samples != half*partitions*each || now.Accepted != partitions*each || len(now.Lag) != partitions || !now.Ready() {
			t.Errorf("%d samples, with the board at %+v", now.Latest.Samples, now)
		}
	}
	if letters := kafka.Read(c.DeadLetterTopic); len(letters) != 2*partitions {
		t.Errorf("%d dead letters, want %d", len(letters), 2*partitions)
	}
}

// This is the same for the goroutines of a group, through two rebalances.
func TestInstancesThatComeAndGoCountEachRecordOnce(t *testing.T) {
	const partitions, each = 3, 500
	kafka := kafkatest.New(t)
	topic, drift := kafka.Topic(partitions), synth.NewDrift(testDim, 2, 1)
	c, err := config.ParseRun([]string{
		"--brokers", kafka.Brokers, "--topic", topic, "--sink-topic", kafka.Name("iterates"),
		"--group", kafka.Name("group"), "--memory", "100", "--publish-interval", "10ms",
	})
	must(t, err)
	join := func() (*monitor.Board, func()) {
		ctx, stop := context.WithCancel(t.Context())
		d, err := Open(ctx, c, zap.NewNop())
		must(t, err)
		done := make(chan error)
		go func() { done <- d.Run(ctx) }()
		kafka.Await("a partition", func() bool { return len(d.Board().Snapshot().Lag) > 0 })
		return d.Board(), func() { stop(); must(t, <-done) }
	}
	leaveEarlier := func() {}
	for round := uint64(1); round <= 2; round++ {
		board, leave := join()
		for partition := range int32(partitions) {
			kafka.Produce(topic, partition, jsonRecords(drift, each)...)
		}
		leaveEarlier()
		leaveEarlier = leave
		kafka.Await("every record in an iterate", func() bool {
			now := board.Snapshot()
			return now.Latest != nil && now.Latest.Samples == round*partitions*each && len(now.Lag) == partitions && now.Ready()
		})
	}
	leaveEarlier()
}

func jsonRecords(drift *synth.Drift, n int) (records []string) {
	for _, values := range drift.Take(n) {
		records = append(records, strings.ReplaceAll(fmt.Sprint(values), " ", ","))
	}
	return records
}

func TestAFailedOpenReleasesTheCheckpointDirectory(t *testing.T) {
	c, err := config.ParseRun([]string{"--input", "absent.csv", "--checkpoint-dir", t.TempDir(), "--http", ":0"})
	must(t, err)
	for range 2 {
		if _, err := Open(t.Context(), c, zap.NewNop()); err == nil || !strings.Contains(err.Error(), "absent.csv") {
			t.Fatalf("got %v", err)
		}
	}
}

func TestEveryNameHasADirectoryOfItsOwn(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", "/state")
	long, seen := strings.Repeat("é", 120), map[string]bool{}
	for _, name := range []string{"sensors", ".", "..", "%2E", "../x", "a/b", "a%2Fb", long + "a", long + "b"} {
		dir, err := settings.CheckpointDir("", name)
		if err != nil || filepath.Dir(dir) != "/state/streamopt" || len(filepath.Base(dir)) > 255 || seen[dir] {
			t.Errorf("%q goes to %q, %v", name, dir, err)
		}
		seen[dir] = true
	}
}
