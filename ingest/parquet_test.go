package ingest_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
)

// testdata returns a file that the script make.py beside it wrote.
func testdata(tb testing.TB, path string) string {
	tb.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", path))
	if err != nil {
		tb.Fatal(err)
	}
	return string(content)
}

// expectSameItems compares the rows of a Parquet file with the lines of its twin.
func expectSameItems(t *testing.T, got, twin outcome) {
	t.Helper()
	want := strings.ReplaceAll(strings.Join(twin.items, "\n"), "line ", "row ")
	if got.err != nil || len(twin.samples) == 0 || strings.Join(got.items, "\n") != want {
		t.Fatalf("error %v, items\n%s\nwant\n%s", got.err, strings.Join(got.items, "\n"), want)
	}
	if got.schema.Format != ingest.Parquet || !slices.Equal(got.schema.Features, twin.schema.Features) {
		t.Errorf("%s with features %q, want %q", got.schema.Format, got.schema.Features, twin.schema.Features)
	}
}

// A small file is read as JSON, and the rest of a pipe, once its first rows have settled the features, as packed numbers.
func TestParquetReadsAsTheSameRowsInJSON(t *testing.T) {
	t.Parallel()
	for twin, c := range map[string]struct {
		files   list
		options []options
	}{
		"table": {
			list{"table-snappy", "table-checksums", "table-gzip", "table-brotli", "table-lz4", "table-zstd"},
			[]options{{}, {Columns: list{"motor.rpm", "level", "flow", "heat"}, Missing: list{"-1"}}},
		},
		"embeddings": {list{"embeddings", "embeddings-half"}, []options{{}, {Field: "embedding", Columns: list{"3", "1"}}}},
	} {
		for _, name := range c.files {
			t.Run(name, func(t *testing.T) {
				content := testdata(t, "parquet/"+name+".parquet")
				for _, o := range c.options {
					want := readFile(t, testdata(t, "parquet/"+twin+".jsonl"), o)
					expectSameItems(t, readFile(t, content, o), want)
					expectSameItems(t, readPipe(t, strings.NewReader(content), o), want)
				}
			})
		}
	}
}

func TestParquetIsDetectedAndItsNumbersAreTheFeatures(t *testing.T) {
	t.Parallel()
	out := readFile(t, gzipped(testdata(t, "parquet/table-snappy.parquet")), options{})
	out.expectFeatures(t, "flow|heat|level|motor.rpm|cost")
	if out.err != nil || len(out.samples) != 60 {
		t.Errorf("%d samples, %v", len(out.samples), out.err)
	}
	readFile(t, testdata(t, "parquet/table-empty.parquet"), options{}).expect(t, "")
	readFile(t, "PAR1,PAR2\n1,2\n3,5\n", options{}).expect(t, "[1 2] [3 5]")
}

func TestParquetResumesAfterEveryRow(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]options{"table-snappy": {}, "table-zstd": {Exclude: list{"cost"}}, "embeddings": {}} {
		path := filepath.Join("testdata", "parquet", name+".parquet")
		resume := func(from ingest.State) outcome { return resumeFile(t, path, o, from) }
		checkResuming(t, resume(ingest.State{}), resume)
	}
}

func TestParquetMayGainRowGroupsButNotChange(t *testing.T) {
	t.Parallel()
	path := write(t, testdata(t, "parquet/table-first-rows.parquet"))
	first := resumeFile(t, path, options{}, ingest.State{})
	overwrite(t, path, testdata(t, "parquet/table-snappy.parquet"))
	whole := resumeFile(t, path, options{}, ingest.State{})
	resumeFile(t, path, options{}, first.lastState()).expect(t, strings.Join(whole.samples[50:], " "))

	for _, other := range (list{"parquet/table-first-rows.parquet", "parquet/table-zstd.parquet", "parquet/table.jsonl"}) {
		overwrite(t, path, testdata(t, other))
		if out := resumeFile(t, path, options{}, whole.states[55]); !errors.Is(out.err, ingest.ErrChanged) {
			t.Errorf("%s gives %v", other, out.err)
		}
	}
}

func TestAnUnreadableParquetFileIsExplained(t *testing.T) {
	t.Parallel()
	sound := testdata(t, "parquet/table-checksums.parquet")
	end := len(sound) - 8
	for _, c := range []struct {
		content, want string
		options       options
	}{
		{sound[:end], "cut short, or still being written", options{}},
		{sound[:end] + "\xff\xff\xff\x7fPAR1", "more than the file has", options{}},
		{sound[:end-500] + strings.Repeat("\xff", 500) + sound[end:], "footer cannot be used: it is damaged", options{}},
		{"PARE" + sound[4:end+4] + "PARE", "encrypted", options{}},
		{sound, "this is a Parquet file, but Options.Format says csv", options{Format: ingest.CSV}},
		{"1,2\n", "not a Parquet file", options{Format: ingest.Parquet}},
	} {
		readFile(t, c.content, c.options).expectError(t, c.want)
	}

	// The rows before a damaged page are delivered, and can be resumed after.
	at := strings.LastIndex(sound[:end-2000], "north\x05")
	path := write(t, sound[:at]+"N"+sound[at+1:])
	out := resumeFile(t, path, options{}, ingest.State{})
	out.expectError(t, `column "site": a page does not match its checksum`)
	if n := len(out.samples); n < 25 || out.lastState().File.Line != int64(n+1) {
		t.Errorf("%d samples, up to %+v", n, out.lastState().File)
	}
}

func TestAPipedParquetFileNeedsATemporaryDirectory(t *testing.T) {
	content, directory := testdata(t, "parquet/table-lz4.parquet"), t.TempDir()
	t.Setenv("TMPDIR", directory)
	out := readPipe(t, strings.NewReader(content), options{})
	if left, err := os.ReadDir(directory); len(out.samples) != 60 || len(left) > 0 || err != nil {
		t.Errorf("%d samples, and %v is left: %v", len(out.samples), left, err)
	}
	t.Setenv("TMPDIR", filepath.Join(directory, "absent"))
	readPipe(t, strings.NewReader(content), options{}).expectError(t, "first copied to a temporary file")
}
