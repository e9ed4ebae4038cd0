package ingest_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
)

// checkResuming restarts from every state kept, and wants exactly the rest.
func checkResuming(t *testing.T, whole outcome, resume func(ingest.State) outcome) {
	t.Helper()
	if whole.err != nil {
		t.Fatal(whole.err)
	}
	for n, state := range whole.states {
		if state.File == nil && state.Topic == "" {
			continue
		}
		rest, want := resume(state), whole.items[min(n, len(whole.items)):]
		if rest.err != nil || !slices.Equal(rest.items, want) {
			t.Fatalf("after %d items: error %v, got %.40q, want %.40q", n, rest.err, rest.items, want)
		}
		// A state taken soon after a restart must be as good as any other.
		if len(rest.items) > 1 {
			if again := resume(rest.states[1]); again.err != nil || !slices.Equal(again.items, want[1:]) {
				t.Fatalf("after %d items and one more: error %v, got %.40q", n, again.err, again.items)
			}
		}
	}
}

func TestEveryFormResumesAfterEveryItem(t *testing.T) {
	for _, f := range slices.Concat(forms, []form{
		{name: "refusals", content: "[1]\r\n\r\n[[1,2],[3],[4,5],[6,7]]\r\nbad\r\n[8,9]\r\n[[1,1],[2,2]]"},
		{name: "refusals in a table", content: "Title\ra,b\rV,A\r1\r1,2\r\r3,4\rx,y\r5,6"},
		{name: "libsvm", content: "1 2:1\n1 0:2\nbad\n1 5:1\n"},
	}) {
		t.Run(f.name, func(t *testing.T) {
			path := write(t, f.content)
			resume := func(from ingest.State) outcome { return resumeFile(t, path, f.options, from) }
			checkResuming(t, resume(ingest.State{}), resume)
		})
	}
}

func TestLongFilesKeepTheirOrderAndResume(t *testing.T) {
	const n = 7000
	var text strings.Builder
	var values, byColumns []float64
	var want []string
	for i := range n {
		fmt.Fprintf(&text, "%d,%s0.5\r\n", i, strings.Repeat(" ", i%90))
		values, byColumns = append(values, float64(i), 0.5), append(byColumns, float64(i))
		want = append(want, fmt.Sprint([]float64{float64(i), 0.5}))
	}
	byColumns = append(byColumns, slices.Repeat([]float64{0.5}, n)...)
	for _, content := range []string{
		text.String(), gzipped(text.String()),
		npy("<f8", "False", "7000, 2", little(values...)), npy("<f8", "True", "7000, 2", little(byColumns...)),
	} {
		path := write(t, content)
		resume := func(from ingest.State) outcome { return resumeFile(t, path, options{}, from) }
		whole := resume(ingest.State{})
		if !slices.Equal(whole.items, want) {
			t.Fatalf("the items differ; error %v", whole.err)
		}
		clear(whole.states[:201])
		checkResuming(t, whole, resume)
	}
}

func TestAGrownFileContinues(t *testing.T) {
	array := func(shape string, values ...float64) string { return npy("<f8", "False", shape, little(values...)) }
	for _, c := range [][2]string{
		{table, table + "1,2,3\n"},
		{strings.TrimSpace(table), table + "1,2,3\n"},
		{gzipped(table), gzipped(table) + gzipped("1,2,3\n")},
		{array("1, 3", 4, 5, 6), array("2, 3", 4, 5, 6, 1, 2, 3)},
	} {
		path := write(t, c[0])
		state := resumeFile(t, path, options{}, ingest.State{}).lastState()
		overwrite(t, path, c[1])
		resumeFile(t, path, options{}, state).expect(t, "[1 2 3]")
	}
}

func TestAChangedFileIsNoticed(t *testing.T) {
	data := little(cleanValues...)
	for name, c := range map[string][2]string{
		"edited":    {table, replace(table, "5.25", "5.26")},
		"renamed":   {table, replace(table, "a,b", "b,a")},
		"shortened": {table, table[:20]},
		"emptied":   {table, ""},
		"extended":  {"1,2\n3,4", "1,2\n3,45\n"},
		"gzip":      {gzipped(table), gzipped(replace(table, "11", "12"))},
		"reshaped":  {npy("<f8", "False", "4, 3", data), npy("<f8", "False", "3, 4", data)},
		"retyped":   {npy("<f8", "False", "4, 3", data), npy("<i8", "False", "4, 3", data)},
		"now text":  {npy("<f8", "False", "4, 3", data), table},
	} {
		path := write(t, c[0])
		state := resumeFile(t, path, options{}, ingest.State{}).lastState()
		overwrite(t, path, c[1])
		if out := resumeFile(t, path, options{}, state); !errors.Is(out.err, ingest.ErrChanged) || len(out.items) > 0 {
			t.Errorf("%s: error %v after %q", name, out.err, out.items)
		}
	}
}

func TestAStateThatDoesNotFitIsRefused(t *testing.T) {
	path := write(t, table)
	state := resumeFile(t, path, options{}, ingest.State{}).states[1]
	resumeFile(t, path, options{Exclude: list{"a"}}, state).expectError(t, `made with Options.Exclude [], not ["a"]`)
	resumeFile(t, path, options{Dim: 2}, state).expectError(t, "dimension 3, not 2")
	resumeFile(t, path, options{Format: ingest.JSON}, state).expectError(t, "csv, not json")
	resumeFile(t, path, options{}, ingest.State{Topic: "sensors"}).expectError(t, `belongs to topic "sensors"`)
	resumeFile(t, path, options{}, readPipe(t, strings.NewReader(table), options{}).lastState()).expectError(t, "made from a pipe")

	for stored, want := range map[string]string{
		`{"version":2}`: "version 2",
		`{"version":1,"dim":2,"layout":{"format":"csv","dim":2,"width":2,"delimiter":44,"slots":[0,7]}}`: "contradicts itself",
	} {
		outcome{err: new(ingest.Schema).UnmarshalJSON([]byte(stored))}.expectError(t, want)
	}
}
