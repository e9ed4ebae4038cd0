package ingest_test

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/streamopt/streamopt/ingest"
)

// take waits for n items.
func take(t *testing.T, source *ingest.Source, n int) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var items []string
	for len(items) < n {
		block, err := source.Next(ctx)
		if err != nil {
			t.Fatalf("after %q: %v", items, err)
		}
		for _, item := range block.Items {
			items = append(items, spell(item))
		}
	}
	return strings.Join(items, " ")
}

func TestASlowPipeDeliversSamplesAsTheyCome(t *testing.T) {
	for _, c := range []struct {
		first, want, next string
		options           options
	}{
		{"[1,2]\n[3,4]\n[5,6]\n", "[1 2] [3 4] [5 6]", "[7,8]\n", options{}},
		{"a,b\r1,2\r3,4\r5,6\r", "[1 2] [3 4] [5 6]", "7,8\r", options{}},
		{"[1,2]\n", "[1 2]", "[7,8]\n", options{Dim: 2}},
		{`"x",1,2` + "\n", "[1 2]", `"y",7,8` + "\n", options{Dim: 2}},
		{npy("<f8", "False", "9, 2", little[float64](1, 2, 7)), "[1 2]", little[float64](8), options{}},
	} {
		r, w := io.Pipe()
		source, err := ingest.OpenReader(r, c.options)
		if err != nil {
			t.Fatal(err)
		}
		go io.WriteString(w, c.first) //nolint:errcheck // take notices a failure
		if got := take(t, source, strings.Count(c.want, "[")); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}

		brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		if _, err := source.Next(brief); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("an idle pipe gave %v", err)
		}
		cancel()

		go io.WriteString(w, c.next) //nolint:errcheck // as above
		if got := take(t, source, 1); got != "[7 8]" {
			t.Errorf("after the pause, got %s", got)
		}
		if err := errors.Join(source.Close(), w.Close()); err != nil { // Close must not wait for the pipe
			t.Fatal(err)
		}
	}
}

func TestStandardInputContinuesAModelByFeatureName(t *testing.T) {
	state := readPipe(t, strings.NewReader(table), options{}).lastState()
	again := func(content string) outcome {
		file, err := os.Open(write(t, content))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		defer func(stdin *os.File) { os.Stdin = stdin }(os.Stdin)
		os.Stdin = file
		return resumeFile(t, "-", options{}, state)
	}
	out := again("c,b,a\n" + each("C,B,A\n"))
	out.expect(t, clean)
	out.expectLog(t, "a pipe cannot be resumed", 1)
	again(rows).expectFeatures(t, named)
	again("a,b,x\n"+rows).expectError(t, `no column "c"`)
	again(each("A,B\n")).expectError(t, "the checkpoint has dimension 3, but the input has 2")
}

// counting repeats a line for ever.
type counting struct {
	line  string
	bytes atomic.Int64
}

func (c *counting) Read(p []byte) (n int, _ error) {
	at := int(c.bytes.Load())
	for n < len(p) {
		n += copy(p[n:], c.line[(at+n)%len(c.line):])
	}
	c.bytes.Add(int64(n))
	return n, nil
}

func TestReadingStaysABoundedWayAheadOfTheConsumer(t *testing.T) {
	r := &counting{line: "[" + strings.Repeat("0.12345678901234567,", 199) + "1]\n"}
	source, err := ingest.OpenReader(r, options{})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	for consumed := 0; consumed < 30<<20; time.Sleep(time.Millisecond) {
		block, err := source.Next(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		consumed += len(block.Items) * len(r.line)
		if ahead := int(r.bytes.Load()) - consumed; ahead > 4<<20 {
			t.Fatalf("reading is %d bytes ahead", ahead)
		}
	}
}
