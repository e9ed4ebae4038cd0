package e2e

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

func TestRunFindsThePlaneInAFile(t *testing.T) {
	t.Parallel()
	const n = 3000
	file := rowsFile(t, append([]string{"a,b,c,d,e,f"}, driftRows(n, 6)...))
	truth := synth.NewDrift(6, 2, 1)
	truth.Speed = 1e-4
	truth.Take(n)

	it := run(t, "run", "--input", file, "--rank", "2").expect(0).last()
	if it.Name != "samples" || it.Samples != n || strings.Join(it.Features, "") != "abcdef" || truth.Error(it.Components) > 0.05 {
		t.Errorf("error %g in %+v", truth.Error(it.Components), it)
	}
}

func TestEveryMultipleIsPublishedAndTheEndOnce(t *testing.T) {
	t.Parallel()
	publish := func(rows []string) result {
		return run(t, "run", "--input", rowsFile(t, rows), "--publish-samples", "100", "--publish-interval", "0").expect(0)
	}
	rows := driftRows(350, 6)
	publish(rows).expectCounts("1:100 2:200 3:300 4:350")
	publish(rows[:300]).expectCounts("1:100 2:200 3:300")
	publish(slices.Insert(rows[:300], 150, "1,2")).expectCounts("1:100 2:200 3:300")

	all := run(t, "run", "--input", rowsFile(t, driftRows(300, 6)), "--publish-samples", "1", "--publish-interval", "1ms").expect(0).iterates()
	for i, it := range all {
		if len(all) != 300 || it.Samples != uint64(i+1) {
			t.Fatalf("published %s", counts(all))
		}
	}
}

// A wide model is staged in single precision, and copied for one snapshot at a time.
func TestAWideModelIsPublishedAtEveryMultipleAndResumesToTheSameBits(t *testing.T) {
	t.Parallel()
	rows, dir := driftRows(900, 600), t.TempDir()
	resume := func(rows []string) result {
		return run(t, "run", "--input", rowsFile(t, rows), "--checkpoint-dir", dir, "--publish-samples", "200", "--publish-interval", "0").expect(0)
	}
	resume(rows[:650]).expectCounts("1:200 2:400 3:600 4:650")
	got, want := resume(rows).last(), run(t, "run", "--input", rowsFile(t, rows)).expect(0).last()
	if got.Samples != 900 || !slices.Equal(slices.Concat(got.Components...), slices.Concat(want.Components...)) {
		t.Errorf("after %d samples, the components differ from those of an uninterrupted run", got.Samples)
	}
}

func TestAnIdleSourceGetsNoRepeatsAndASlowOneFreshIterates(t *testing.T) {
	t.Parallel()
	p, in := startOnPipe(t, "--publish-interval", "2ms")
	p.awaitSamples(200)
	time.Sleep(200 * time.Millisecond) // a hundred chances to repeat itself
	_, err := io.WriteString(in, "1,2,3,4,5,6\n")
	noError(t, err)
	p.awaitSamples(201)

	all := p.stop().expect(0).iterates()
	for i := 1; i < len(all); i++ {
		if all[i].Samples == all[i-1].Samples {
			t.Fatalf("published %s", counts(all))
		}
	}
}

func TestASignalSavesPublishesAndExitsWithZero(t *testing.T) {
	t.Parallel()
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		dir := t.TempDir()
		p, in := startOnPipe(t, "--publish-interval", "0", "--checkpoint-dir", dir)
		_, err := io.WriteString(in, "1,2\n")
		noError(t, err)
		p.awaitLog("skipped a record") // so all before it have been used
		p.signal(signal)
		p.wait().expect(0).expectCounts("1:200")
		if saved := newestCheckpoint(t, dir); saved.Samples != 200 {
			t.Errorf("%v saved %d samples", signal, saved.Samples)
		}
	}
}

func TestASinkThatNeverAnswersDoesNotHoldUpShutdown(t *testing.T) {
	t.Parallel()
	fifo, dir := filepath.Join(t.TempDir(), "unread"), t.TempDir()
	noError(t, syscall.Mkfifo(fifo, 0o600))
	unread, err := os.OpenFile(fifo, os.O_RDWR, 0)
	noError(t, err)
	defer unread.Close()

	// One iterate of this size overfills a pipe.
	p := start(t, "run", "--input", rowsFile(t, driftRows(50, 3000)), "--output", fifo, "--checkpoint-dir", dir)
	p.await("a checkpoint", func() bool { return len(checkpointFiles(t, dir)) > 0 })
	p.stop().expect(0, "the last iterate was not published")
}

func TestAFileThatNeverOpensDoesNotHoldUpShutdown(t *testing.T) {
	t.Parallel()
	fifo := filepath.Join(t.TempDir(), "unopened")
	noError(t, syscall.Mkfifo(fifo, 0o600))
	p := start(t, "run", "--input", rowsFile(t, driftRows(50, 6)), "--trace", fifo)
	p.awaitLog("reading samples") // the source is open, so the trace comes next
	p.stop().expect(1, "does not answer")
}

func TestAResumedRunFailsOnNothingButBadRecordsUnlessTheyAreFew(t *testing.T) {
	t.Parallel()
	s, rows := newSavedRun(t), append(driftRows(300, 6), "1,2,3")
	overwrite(t, s.file, asText(rows))
	s.again().expect(0).expectCounts("3:300 4:300")
	overwrite(t, s.file, asText(append(rows, driftRows(11, 7)...)))
	s.again().expect(1, "no record could be used, out of 11", "line 302")
}

func TestBadRecordsAreCountedAndLoggedSparingly(t *testing.T) {
	t.Parallel()
	rows := slices.Insert(driftRows(3000, 6), 2500, slices.Repeat([]string{"1,2,3"}, 500)...)
	rows = append(rows, "1,2,3,4,5,inf")
	r := run(t, "run", "--input", rowsFile(t, rows)).expect(0, "line 2501", "line 3501", "too many to log each")
	if it, logged := r.last(), strings.Count(r.stderr, "skipped a record"); it.Samples != 3000 || it.Rejected != 501 || logged > 20 {
		t.Errorf("%d samples, %d refusals, %d of them logged", it.Samples, it.Rejected, logged)
	}
}

func TestOnBadRecordFailStopsBeforeTheRecord(t *testing.T) {
	t.Parallel()
	s := savedRun{t, rowsFile(t, slices.Insert(driftRows(300, 6), 250, "1,2,3")), t.TempDir()}
	for range 2 {
		s.again("--on-bad-record", "fail").expect(1, "line 251").expectCounts("1:250")
	}
	if it := s.again().expect(0).last(); it.Samples != 300 || it.Rejected != 1 {
		t.Errorf("%d samples and %d refusals", it.Samples, it.Rejected)
	}
}

func TestARunThatCannotWorkSaysWhyInOneSentence(t *testing.T) {
	t.Parallel()
	file := rowsFile(t, driftRows(50, 6))
	for want, args := range map[string][]string{
		"rank":                    {"--input", file, "--rank", "6"},
		"no samples":              {"--input", writeFile(t, "empty.csv", "")},
		"absent.csv":              {"--input", "absent.csv"},
		"no record could be used": {"--input", writeFile(t, "asymmetric.jsonl", "[[1,2],[3,4]]\n"), "--problem", "karcher"},
		"would be overwritten":    {"--input", file, "--trace", file},
	} {
		r := run(t, append([]string{"run", "--log-level", "error"}, args...)...).expect(1, want)
		if strings.Count(r.stderr, "\n") != 1 || r.stdout != "" {
			t.Errorf("%v printed %q and logged %q", args, r.stdout, r.stderr)
		}
	}
}

func TestTraceHasALinePerEpoch(t *testing.T) {
	t.Parallel()
	trace := writeFile(t, "trace.jsonl", "left by another run\n")
	it := run(t, "run", "--input", rowsFile(t, driftRows(5000, 6)), "--trace", trace, "--step", "0.001").expect(0).last()
	text, err := os.ReadFile(trace)
	noError(t, err)

	lines := slices.Collect(strings.Lines(string(text)))
	if len(lines) < 2 || uint64(len(lines)) != it.Epoch {
		t.Fatalf("%d lines for %d epochs", len(lines), it.Epoch)
	}
	var first map[string]json.RawMessage
	noError(t, json.Unmarshal([]byte(lines[0]), &first))
	for _, key := range []string{"epoch", "samples", "ifo", "beta", "sigma2", "epsilon", "grad_norm", "loss"} {
		if first[key] == nil {
			t.Errorf("no %s in %s", key, lines[0])
		}
	}
	if string(first["batch"]) != "64" || string(first["step"]) != "0.001" {
		t.Errorf("the first epoch is %s", lines[0])
	}
}

func TestInitStartsFromAnEarlierIterate(t *testing.T) {
	t.Parallel()
	rows := driftRows(3000, 20)
	trained := run(t, "run", "--input", rowsFile(t, rows), "--rank", "2").expect(0)
	args := []string{"run", "--input", rowsFile(t, rows[2997:]), "--rank", "2"}
	from := writeFile(t, "trained.jsonl", trained.stdout)

	cold, warm := run(t, args...).expect(0).last(), run(t, append(args, "--init", from)...).expect(0).last()
	truth := trained.last().Components
	if c, w := synth.SubspaceError(cold.Components, truth), synth.SubspaceError(warm.Components, truth); w > c/4 {
		t.Errorf("error %g with --init and %g without", w, c)
	}
	run(t, "run", "--input", rowsFile(t, driftRows(10, 6)), "--rank", "2", "--init", from).expect(1, "--init")
}

func TestANewModelCountsOnFromTheSinksLastSequence(t *testing.T) {
	t.Parallel()
	kafka := kafkatest.New(t)
	topic, output := kafka.Name("iterates"), filepath.Join(t.TempDir(), "iterates.jsonl")
	args := []string{"run", "--input", rowsFile(t, driftRows(100, 6)), "--publish-interval", "0"}
	toTopic := append(slices.Clone(args), "--brokers", kafka.Brokers, "--sink-topic", topic, "--output", "-")
	run(t, toTopic...).expect(0).expectCounts("1:100")
	run(t, toTopic...).expect(0).expectCounts("2:100")

	for range 2 {
		run(t, append(args, "--output", output)...).expect(0).expectCounts("")
	}
	text, err := os.ReadFile(output)
	noError(t, err)
	result{t: t, stdout: string(text)}.expectCounts("1:100 2:100")
}
