package sink_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/streamopt/streamopt/sink"
)

func TestAFileGainsWholeLinesOnly(t *testing.T) {
	first, second := encoded(t, small("m", 1)), encoded(t, small("m", 2))+"\n"
	long := encoded(t, shaped("m", 1, 9000, 1))
	for name, c := range map[string]struct{ before, kept string }{
		"empty":             {"", ""},
		"whole":             {first + "\n", first + "\n"},
		"no line break":     {first, first + "\n"},
		"torn":              {first + "\n" + first[:90], first + "\n"},
		"torn at its start": {first + "\n" + first[:3], first + "\n"},
		"torn and alone":    {first[:90], ""},
		"torn and long":     {long + "\n" + long[:len(long)-1], long + "\n"},
		"zeros":             {first + "\n\x00\x00\x00", first + "\n"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "out.jsonl")
			must(t, os.WriteFile(path, []byte(c.before), 0o600))
			file, err := sink.NewFile(path)
			must(t, err)
			must(t, errors.Join(file.Publish(t.Context(), small("m", 2)), file.Close()))
			if got, _ := os.ReadFile(path); string(got) != c.kept+second {
				t.Errorf("the file holds %.400q", got)
			}
		})
	}
}

func TestSomeoneElsesFileIsLeftAlone(t *testing.T) {
	for _, content := range []string{"a,b\n1,2\n", "a,b\n1,2", `{"x":1}` + "\n"} {
		path := filepath.Join(t.TempDir(), "data.csv")
		must(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := sink.NewFile(path)
		expectError(t, err, "something other than lines of iterates")
		if got, _ := os.ReadFile(path); string(got) != content {
			t.Errorf("%q became %q", content, got)
		}
	}
	_, err := sink.NewFile(filepath.Join(t.TempDir(), "absent", "out.jsonl"))
	expectError(t, err, "cannot open the output")
}

func TestAnInvalidIterateIsNotWritten(t *testing.T) {
	it := small("m", 1)
	it.Mean[0] = math.NaN()
	expectError(t, sink.NewStream(io.Discard).Publish(t.Context(), it), "mean holds NaN")
}

func TestAStreamThatNobodyReadsCanBeLeft(t *testing.T) {
	in, out := io.Pipe()
	stream, lines := sink.NewStream(out), bufio.NewReader(in)
	ctx, cancel := context.WithCancel(patiently(t))
	go func() {
		defer cancel()
		_, _ = in.Read(make([]byte, 1)) // the write has begun, and is stuck
	}()
	if err := stream.Publish(ctx, small("m", 1)); !errors.Is(err, context.Canceled) {
		t.Fatalf("Publish gave %v", err)
	}
	published := make(chan error, 1)
	go func() { published <- stream.Publish(t.Context(), small("m", 2)) }()
	for _, want := range []string{encoded(t, small("m", 1))[1:], encoded(t, small("m", 2))} {
		if got, err := lines.ReadString('\n'); err != nil || got != want+"\n" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
	must(t, <-published)
}
