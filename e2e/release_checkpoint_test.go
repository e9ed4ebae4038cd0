package e2e

import (
	"bytes"
	byteorder "encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

// releasedBuffer is the --buffer of the fixtures in release-1.
const releasedBuffer = 32

// A releasedCheckpoint is a line of release-1/checkpoints.json.
type releasedCheckpoint struct {
	Name, Stream, Flags string
	// MidEpoch marks a model with samples that it has yet to learn.
	MidEpoch bool `json:"mid_epoch"`
}

func TestReleasedCheckpointsOpenWholeAndContinue(t *testing.T) {
	t.Parallel()
	for _, c := range jsonFixture[[]releasedCheckpoint](t, "release-1/checkpoints.json") {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			stream := readStream(t, c.Stream)
			dir, saved := installCheckpoint(t, fixture(t, "release-1/checkpoints/"+c.Name+".ckpt.gz"))
			resume := func(rows []string, name string) *iterate.Iterate {
				flags := []string{"run", "--input", writeFile(t, c.Stream, asText(rows)), "--checkpoint-dir", dir, "--publish-interval", "0", "--name", name}
				return run(t, append(flags, strings.Fields(c.Flags)...)...).expect(0).last()
			}

			// Under a new name the iterate is computed afresh from the model, and both are saved again.
			read := stream.rows[:saved.Samples+saved.Rejected]
			c.expectOpened(t, resume(read, "renamed"), saved.Iterate)
			model := newestCheckpoint(t, dir).Model
			if saved.Iterate.Problem != iterate.Karcher { // which buffers the matrices that it made of the rows
				expectBuffered(t, model, read[len(read)-releasedBuffer:])
			}
			if c.releaseWasAccurate() && hasVersionsOf(model, saved) && !bytes.HasPrefix(model, saved.Model) {
				t.Error("opening and saving changed the model, though its format is the same")
			}

			got, released := resume(stream.rows, "renamed"), jsonFixture[*iterate.Iterate](t, "release-1/checkpoints/"+c.Name+".continued.json.gz")
			expectSameCounts(t, got, released)
			if got.Regime != released.Regime {
				t.Errorf("ended in regime %d, want %d", got.Regime, released.Regime)
			}
			expectModelNear(t, "the truth", got, stream.truth, samplingError)
			if c.releaseWasAccurate() {
				expectModelNear(t, "the release's", got, released, sameEstimate)
			}
		})
	}
}

// The release saved this model with a first variance of 254, where the stream's are 36 and 16.
func TestAModelThatTheReleaseLetDivergeRecovers(t *testing.T) {
	t.Parallel()
	stream := readStream(t, "many-gaps.csv")
	dir, _ := installCheckpoint(t, fixture(t, "release-1/checkpoints/pca-gaps-diverged.ckpt.gz"))
	got := run(t, "run", "--input", rowsFile(t, stream.rows), "--checkpoint-dir", dir, "--publish-interval", "0", "--rank", "2", "--buffer", "32").
		expect(0, "resuming").last()
	expectSameCounts(t, got, jsonFixture[*iterate.Iterate](t, "release-1/checkpoints/pca-gaps-diverged.continued.json.gz"))
	expectModelNear(t, "the truth", got, stream.truth, samplingError)
	for i, want := range []float64{36, 16} {
		if math.Abs(got.ExplainedVariance[i]/want-1) > 0.25 {
			t.Errorf("variance %d is %.3g, want about %g", i+1, got.ExplainedVariance[i], want)
		}
	}
}

// releaseWasAccurate is false for samples with gaps, where the release is no
// standard, and for the bare iterate, which depends on every random draw.
func (c releasedCheckpoint) releaseWasAccurate() bool {
	return !strings.Contains(c.Name, "gaps") && !strings.Contains(c.Name, "completion") && !strings.Contains(c.Name, "none")
}

// expectOpened compares the iterate of a model that was just opened with the one saved beside it.
func (c releasedCheckpoint) expectOpened(t *testing.T, got, saved *iterate.Iterate) {
	t.Helper()
	expectSameCounts(t, got, saved)
	progress := func(it *iterate.Iterate) string {
		return fmt.Sprintf("epoch %d of batch %d, IFO %d, %d retries, regime %d, loss %g, gradient %g, limits %t",
			it.Epoch, it.Batch, it.IFO, it.Retries, it.Regime, it.Loss, it.GradNorm, it.Limits != nil)
	}
	if progress(got) != progress(saved) || got.Sequence != saved.Sequence+1 {
		t.Errorf("opened as sequence %d, %s\nsaved as sequence %d, %s", got.Sequence, progress(got), saved.Sequence, progress(saved))
	}
	switch {
	case !c.MidEpoch:
		expectWithinRounding(t, got, saved)
	case c.releaseWasAccurate(): // the iterate takes in the waiting samples, by the present mathematics
		expectModelNear(t, "the saved one", got, saved, sameEstimate)
	default:
		expectModelNear(t, "the saved one", got, saved, samplingError)
	}
}

// hasVersionsOf reports whether a model is in the format of a released one. That begins with
// the model's version and then the tracker's, each followed by the problem's name.
func hasVersionsOf(model []byte, released *checkpoint.Checkpoint) bool {
	parts := bytes.SplitAfterN(released.Model, []byte(released.Iterate.Problem), 3)
	return bytes.HasPrefix(model, slices.Concat(parts[:2]...))
}

// expectBuffered checks that a stored model holds every observed value of the rows, in order.
func expectBuffered(t *testing.T, model []byte, rows []string) {
	t.Helper()
	for _, row := range rows {
		for _, value := range slices.DeleteFunc(cells(t, row), math.IsNaN) {
			_, rest, found := bytes.Cut(model, byteorder.LittleEndian.AppendUint64(nil, math.Float64bits(value)))
			if !found {
				t.Fatalf("the buffer has lost %g of the sample %.60s", value, row)
			}
			model = rest
		}
	}
}

// installCheckpoint puts a checkpoint's bytes in a new directory, under the name that the release gave them.
func installCheckpoint(t *testing.T, content []byte) (dir string, saved *checkpoint.Checkpoint) {
	t.Helper()
	saved, err := checkpoint.Decode(content)
	noError(t, err)
	dir = t.TempDir()
	overwrite(t, filepath.Join(dir, fmt.Sprintf("%012d-%d.ckpt", saved.Sequence, saved.Samples)), string(content))
	return dir, saved
}

// These have the default buffer, which was not yet full, and one reads a topic.
func TestVersion1CheckpointsStillResume(t *testing.T) {
	t.Parallel()
	rows := fixtureLines(t, "checkpoint-v1/samples.csv")
	for name, flags := range map[string][]string{
		"topic":      {"--rank", "2"},
		"pca":        {"--rank", "2", "--standardize", "--algorithm", "aba-svrg"},
		"completion": {"--rank", "2", "--problem", "completion"},
		"karcher":    {"--problem", "karcher", "--covariance-window", "8", "--min-batch", "8"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, saved := installCheckpoint(t, fixture(t, "checkpoint-v1/"+name+"/000000000001-300.ckpt"))
			source := func(rows []string) []string { return []string{"--input", rowsFile(t, rows)} }
			if name == "topic" {
				source = topicSource(t, dir, saved)
			}
			resume := func(rows []string) *iterate.Iterate {
				return run(t, slices.Concat([]string{"run", "--checkpoint-dir", dir, "--publish-interval", "0", "--name", "renamed"}, source(rows), flags)...).expect(0).last()
			}
			c := releasedCheckpoint{Name: name, MidEpoch: true}
			c.expectOpened(t, resume(rows[:saved.Samples]), saved.Iterate)
			if name != "karcher" {
				expectBuffered(t, newestCheckpoint(t, dir).Model, rows[:saved.Samples])
			}

			got, released := resume(rows), jsonFixture[*iterate.Iterate](t, "checkpoint-v1/"+name+"/resumed.json")
			expectSameCounts(t, got, released)
			expectModelNear(t, "the release's", got, released, sameEstimate)
		})
	}
}

// topicSource returns a function that extends a topic to the given rows, and
// returns the flags that read it. The checkpoint in dir loses its topic's
// identity, which no other broker can have.
func topicSource(t *testing.T, dir string, saved *checkpoint.Checkpoint) func(rows []string) []string {
	var source map[string]json.RawMessage
	noError(t, json.Unmarshal(saved.Source, &source))
	delete(source, "topic_id")
	store, err := checkpoint.OpenDir(dir)
	noError(t, err)
	defer store.Close()
	saved.Source, err = json.Marshal(source)
	noError(t, err)
	noError(t, store.Save(t.Context(), saved))

	kafka, written := kafkatest.Fake(t), 0
	kafka.CreateTopic("samples", 1)
	return func(rows []string) []string {
		kafka.Produce("samples", 0, rows[written:]...)
		written = len(rows)
		return []string{"--brokers", kafka.Brokers, "--topic", "samples", "--stop-at-end"}
	}
}
