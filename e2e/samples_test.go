package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
)

// driftRows returns n CSV lines, without their ends, that lie near a turning
// plane. A longer call begins with the lines of a shorter one.
func driftRows(n, dim int) []string {
	drift := synth.NewDrift(dim, 2, 1)
	drift.Speed = 1e-4
	rows := make([]string, n)
	for i, sample := range drift.Take(n) {
		rows[i] = strings.ReplaceAll(strings.Trim(fmt.Sprintf("%.3f", sample), "[]"), " ", ",")
	}
	return rows
}

func asText(rows []string) string { return strings.Join(rows, "\n") + "\n" }

func rowsFile(t *testing.T, rows []string) string {
	t.Helper()
	return writeFile(t, "samples.csv", asText(rows))
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newestCheckpoint(t *testing.T, dir string) *checkpoint.Checkpoint {
	t.Helper()
	loaded, err := checkpoint.ReadDir(dir)
	if err != nil || loaded.Checkpoint == nil || len(loaded.Damaged) > 0 {
		t.Fatalf("%s holds %+v, %v", dir, loaded, err)
	}
	return loaded.Checkpoint
}

// checkpointFiles lists a directory's checkpoints, oldest first.
func checkpointFiles(t *testing.T, dir string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*.ckpt"))
	noError(t, err)
	return files
}

func overwrite(t *testing.T, path, content string) {
	t.Helper()
	noError(t, os.WriteFile(path, []byte(content), 0o600))
}

// sameButForTime compares two iterates bit for bit.
func sameButForTime(a, b *iterate.Iterate) bool {
	x, y := *a, *b
	x.Time, y.Time = time.Time{}, time.Time{}
	return reflect.DeepEqual(x, y)
}

// counts lists each iterate as "sequence:samples".
func counts(iterates []*iterate.Iterate) string {
	var pairs []string
	for _, it := range iterates {
		pairs = append(pairs, fmt.Sprintf("%d:%d", it.Sequence, it.Samples))
	}
	return strings.Join(pairs, " ")
}

func (r result) expectCounts(want string) {
	r.t.Helper()
	if got := counts(r.iterates()); got != want {
		r.t.Fatalf("published (sequence:samples) %q, want %q; the log:\n%s", got, want, r.stderr)
	}
}
