package e2e

import (
	"encoding/json"
	"flag"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

var (
	update = flag.Bool("update", false, "rewrite generated documentation and the recorded results of resuming")
	// Checkpoints of a released format are never made again: they stand for
	// those on users' disks.
	updateFixture = flag.Bool("update-fixture", false, "make the version-1 checkpoints again; only before that format is released")
)

const (
	fixtureRoot = "testdata/checkpoint-v1"
	// The checkpoints were taken this many rows into samples.csv.
	fixtureSaved, fixtureRows = 300, 400
)

func TestVersion1CheckpointsStillResume(t *testing.T) {
	if *updateFixture {
		noError(t, os.RemoveAll(fixtureRoot))
		noError(t, os.MkdirAll(fixtureRoot, 0o750))
		overwrite(t, filepath.Join(fixtureRoot, "samples.csv"), asText(driftRows(fixtureRows, 4)))
	}
	rows := fixtureSamples(t)

	for name, flags := range map[string][]string{
		"topic":      {"--rank", "2"},
		"pca":        {"--rank", "2", "--standardize", "--algorithm", "aba-svrg"},
		"completion": {"--rank", "2", "--problem", "completion"},
		"karcher":    {"--problem", "karcher", "--covariance-window", "8", "--min-batch", "8"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := newFixtureSource(t, name == "topic")
			resume := func(dir string, n int, more ...string) *iterate.Iterate {
				return run(t, slices.Concat([]string{"run", "--checkpoint-dir", dir, "--publish-interval", "0"}, source(rows[:n]), flags, more)...).expect(0).last()
			}
			stored := filepath.Join(fixtureRoot, name)
			if *updateFixture {
				dir := t.TempDir()
				resume(dir, fixtureSaved)
				noError(t, os.Remove(filepath.Join(dir, "lock")))
				noError(t, os.CopyFS(stored, os.DirFS(dir)))
			}

			// Under a new name the iterate is computed afresh from the model.
			dir := adoptFixture(t, stored)
			expectWithinRounding(t, resume(dir, fixtureSaved, "--name", "renamed"), newestCheckpoint(t, stored).Iterate)

			expectRecorded(t, resume(dir, fixtureRows), filepath.Join(stored, "resumed.json"))
		})
	}
}

// expectRecorded compares an iterate with the one in a file, which the update flags rewrite.
func expectRecorded(t *testing.T, got *iterate.Iterate, path string) {
	t.Helper()
	if *update || *updateFixture {
		line, err := got.Encode()
		noError(t, err)
		overwrite(t, path, string(line)+"\n")
	}
	want, err := iterate.ReadFile(path)
	noError(t, err)
	expectWithinRounding(t, got, want)
}

func fixtureSamples(t *testing.T) []string {
	text, err := os.ReadFile(filepath.Join(fixtureRoot, "samples.csv"))
	noError(t, err)
	return strings.Fields(string(text))
}

// newFixtureSource returns a function that extends a file or a topic to the
// given rows, and returns the flags that read it.
func newFixtureSource(t *testing.T, topic bool) func(rows []string) []string {
	if !topic {
		return func(rows []string) []string { return []string{"--input", rowsFile(t, rows)} }
	}
	kafka, written := kafkatest.Fake(t), 0
	kafka.CreateTopic("samples", 1)
	return func(rows []string) []string {
		kafka.Produce("samples", 0, rows[written:]...)
		written = len(rows)
		return []string{"--brokers", kafka.Brokers, "--topic", "samples", "--stop-at-end"}
	}
}

// adoptFixture copies a stored checkpoint to a new directory. That of a topic
// loses the topic's identity, which no other broker can have.
func adoptFixture(t *testing.T, stored string) string {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(stored)))
	saved := newestCheckpoint(t, dir)
	var source map[string]json.RawMessage
	noError(t, json.Unmarshal(saved.Source, &source))
	if source["topic_id"] == nil {
		return dir
	}
	delete(source, "topic_id")
	store, err := checkpoint.OpenDir(dir)
	noError(t, err)
	defer store.Close()
	saved.Source, err = json.Marshal(source)
	noError(t, err)
	noError(t, store.Save(t.Context(), saved))
	return dir
}

func expectWithinRounding(t *testing.T, got, want *iterate.Iterate) {
	t.Helper()
	values := func(it *iterate.Iterate) []float64 {
		return slices.Concat([]float64{float64(it.Samples), float64(it.Epoch), float64(it.IFO), it.Loss},
			it.Mean, it.Scale, it.ExplainedVariance, slices.Concat(it.Components...), slices.Concat(it.Matrix...))
	}
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-8*(1+math.Abs(b)) }
	if !slices.EqualFunc(values(got), values(want), near) {
		t.Errorf("got  %v\nwant %v", values(got), values(want))
	}
}
