package e2e

import (
	byteorder "encoding/binary"
	"encoding/json"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

// A savedRun has read 300 rows of a file, with a checkpoint at each hundred.
type savedRun struct {
	t         *testing.T
	file, dir string
}

func newSavedRun(t *testing.T) savedRun {
	t.Helper()
	s := savedRun{t, rowsFile(t, driftRows(300, 6)), t.TempDir()}
	s.again("--publish-samples", "100").expect(0).expectCounts("1:100 2:200 3:300")
	return s
}

func (s savedRun) again(flags ...string) result {
	s.t.Helper()
	return run(s.t, append([]string{"run", "--input", s.file, "--checkpoint-dir", s.dir, "--rank", "2", "--publish-interval", "0"}, flags...)...)
}

func TestAGrownFileIsReadOnAndTuningMayChange(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	s.again().expect(0, "resuming").expectCounts("3:300")
	overwrite(t, s.file, asText(driftRows(450, 6)))
	s.again("--algorithm", "aba-svrg", "--buffer", "128", "--step", "0.001").expect(0).expectCounts("3:300 4:450")
}

func TestAChangedFileIsNoticed(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	rows := driftRows(400, 6)
	rows[150], rows[151] = rows[151], rows[150]
	overwrite(t, s.file, asText(rows))
	s.again().expect(1, "the file has changed").expectCounts("")
}

func TestAMismatchIsRefusedByName(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	s.again("--rank", "3").expect(1, s.dir, "rank 2, not 3").expectCounts("")
	s.again("--problem", "completion").expect(1, "pca", "completion").expectCounts("")
	s.again("--standardize").expect(1, "standardize").expectCounts("")
	s.again("--dim", "7").expect(1, "dimension 6, not 7").expectCounts("")
	launch{stdin: strings.NewReader(asText(driftRows(100, 7)))}.
		start(t, "run", "--input", "-", "--checkpoint-dir", s.dir).wait().expect(1, "dimension 6")

	kafka := kafkatest.New(t)
	first, second, dir := kafka.Topic(1), kafka.Topic(1), t.TempDir()
	kafka.Produce(first, 0, driftRows(100, 6)...)
	read := func(topic, dir string) result {
		return run(t, "run", "--brokers", kafka.Brokers, "--topic", topic, "--rank", "2", "--stop-at-end", "--checkpoint-dir", dir)
	}
	read(first, dir).expect(0)
	read(second, dir).expect(1, first, second).expectCounts("")
	read(first, s.dir).expect(1, "belongs to a file").expectCounts("")
	s.again().expect(0).expectCounts("3:300")
}

func TestADamagedNewestFallsBackWithoutGoingBack(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	want := newestCheckpoint(t, s.dir)
	noError(t, os.Truncate(checkpointFiles(t, s.dir)[2], 100))
	run(t, "inspect", s.dir).expect(0, "damaged")

	// The iterates at 225, 250 and 275 would undo the one published at 300.
	s.again("--publish-samples", "25").expect(0, `"level":"error"`, "falling back", "checksum").expectCounts("4:300")
	if got := newestCheckpoint(t, s.dir); !slices.Equal(got.Model, want.Model) {
		t.Error("the replay gave another model")
	}
}

func TestWithNoSoundCheckpointItRefusesToStart(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	for _, file := range checkpointFiles(t, s.dir) {
		overwrite(t, file, "")
	}
	s.again().expect(1, "no checkpoint in "+s.dir+" can be read").expectCounts("")
}

func TestANewerFormatIsRefused(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	future := []byte("STRMCKPT\x02\x00\x00\x00whatever comes next")
	future = byteorder.LittleEndian.AppendUint32(future, crc32.Checksum(future, crc32.MakeTable(crc32.Castagnoli)))
	overwrite(t, checkpointFiles(t, s.dir)[2], string(future))
	s.again().expect(1, "newer streamopt", "version 2").expectCounts("")
}

// startOnPipe starts a daemon whose input stays open, and sends it 200 rows.
func startOnPipe(t *testing.T, flags ...string) (*process, io.Writer) {
	t.Helper()
	out, in, err := os.Pipe()
	noError(t, err)
	t.Cleanup(func() { in.Close(); out.Close() })
	p := launch{stdin: out}.start(t, append([]string{"run", "--input", "-", "--rank", "2"}, flags...)...)
	_, err = io.WriteString(in, asText(driftRows(200, 6)))
	noError(t, err)
	return p, in
}

func TestTwoDaemonsCannotShareADirectoryButInspectMayLook(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	owner, _ := startOnPipe(t, "--checkpoint-dir", dir, "--publish-samples", "200")
	owner.awaitSamples(200)
	run(t, "run", "--input", "-", "--checkpoint-dir", dir).expect(1, "another streamopt")

	var report struct {
		Samples uint64
		Iterate *iterate.Iterate
	}
	noError(t, json.Unmarshal([]byte(run(t, "inspect", dir).expect(0).stdout), &report))
	if report.Samples != 200 || !sameButForTime(report.Iterate, owner.stop().expect(0).last()) {
		t.Errorf("inspect printed %+v", report)
	}
	run(t, "inspect", t.TempDir()).expect(1, "holds no checkpoint")
	run(t, "inspect", writeFile(t, "notes.txt", strings.Repeat("text", 10))).expect(1, "does not begin with")
}

func TestWhatWasSavedButNotPublishedIsPublishedOnRestart(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("there is no /dev/full")
	}
	s := savedRun{t, rowsFile(t, driftRows(300, 6)), t.TempDir()}
	s.again("--publish-samples", "100", "--output", "/dev/full").expect(1, "cannot publish", "no space left")
	saved := newestCheckpoint(t, s.dir).Iterate

	r := s.again("--publish-samples", "100").expect(0)
	r.expectCounts("1:100 2:200 3:300")
	if !r.iterates()[0].Time.Equal(saved.Time) {
		t.Error("the first iterate is not the saved one")
	}
}

func TestWhatCannotBeSavedIsNotPublished(t *testing.T) {
	t.Parallel()
	s := newSavedRun(t)
	overwrite(t, s.file, asText(driftRows(400, 6)))
	obstacle := filepath.Join(s.dir, "next.tmp")
	noError(t, os.MkdirAll(filepath.Join(obstacle, "in the way"), 0o700))
	s.again().expect(1, "trying again", "streamopt: cannot save the checkpoint").expectCounts("3:300")

	noError(t, os.RemoveAll(obstacle))
	s.again().expect(0).expectCounts("3:300 4:400")
}

func TestACheckpointDoesNotGrowWithTheStream(t *testing.T) {
	t.Parallel()
	var sizes []int
	for _, n := range []int{5_000, 50_000} {
		s := savedRun{t, rowsFile(t, driftRows(n, 6)), t.TempDir()}
		s.again().expect(0)
		sizes = append(sizes, len(newestCheckpoint(t, s.dir).Model))
	}
	if sizes[1] > sizes[0]+sizes[0]/10 {
		t.Errorf("ten times the stream took the model from %d to %d bytes", sizes[0], sizes[1])
	}
}

func TestATopicResumesFromTheDefaultDirectory(t *testing.T) {
	t.Parallel()
	kafka := kafkatest.New(t)
	topic, rows := kafka.Topic(1), driftRows(300, 6)
	home := launch{env: []string{"XDG_STATE_HOME=" + t.TempDir()}}
	args := []string{"run", "--brokers", kafka.Brokers, "--topic", topic, "--start", "latest", "--name", "../a/b"}

	// A crash before the first sample must not move the starting point.
	kafka.Produce(topic, 0, rows[:100]...)
	first := home.start(t, args...)
	first.awaitLog(`"running"`)
	first.kill()
	kafka.Produce(topic, 0, rows[100:]...)
	if it := home.start(t, append(args, "--stop-at-end")...).wait().expect(0, "streamopt/%2E.%2Fa%2Fb").last(); it.Samples != 200 {
		t.Errorf("%d samples, want the 200 written after the first start", it.Samples)
	}
	if r := home.start(t, "inspect", "--name", "../a/b").wait().expect(0); !strings.Contains(r.stdout, `"offsets":{"0":300}`) {
		t.Errorf("inspect printed %.300s", r.stdout)
	}
}
