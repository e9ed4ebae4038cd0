package parquet

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

// fixtures returns the files that pyarrow wrote.
func fixtures(tb testing.TB, pattern string) (files [][]byte) {
	paths, err := filepath.Glob("../../testdata/parquet/" + pattern + ".parquet")
	if err != nil || len(paths) == 0 {
		tb.Fatalf("%q, %v", paths, err)
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			tb.Fatal(err)
		}
		files = append(files, content)
	}
	return files
}

// readRows returns the first rows, packed for the layout if there is one.
func readRows(content []byte, layout *decode.Layout) (rows []string, err error) {
	const enough = 1000
	file, err := Open(bytes.NewReader(content), int64(len(content)))
	if err != nil {
		return nil, err
	}
	r := file.NewReader()
	if layout != nil {
		r.Pack(layout)
	}
	for _, group := range file.Groups {
		if err := r.Seek(group, 0); err != nil {
			return rows, err
		}
		for r.Remaining() > 0 && len(rows) < enough {
			row, _, err := r.Append(nil)
			if err != nil {
				return rows, err
			}
			rows = append(rows, string(row))
		}
	}
	return rows, nil
}

func TestEveryType(t *testing.T) {
	want := []string{
		`{"i8":-3,"u32":4294967295,"u64":18446744073709551615,"f16":1.5,"wide":-12345678901234567890123e-3,"on":true,` +
			`"note":"a \"b\"\u000a","blob":"0xff00","uuid":"01234567-89ab-cdef-0123-456789abcdef","day":"1969-12-31","time":"01:02:03.5",` +
			`"ns":"1969-12-31T23:59:59.999999999Z","never":null,"matrix":[[1,2],[],null,[NaN]],"tags":[{"id":"a","v":1},{"id":"b","v":NaN}],` +
			`"byName":{"x":1,"y":2},"byNumber":{"7":[1]},"spark":{"type":1,"values":[1,2]}}`,
		`{"i8":NaN,"u32":NaN,"u64":NaN,"f16":NaN,"wide":NaN,"on":null,"note":null,"blob":null,"uuid":null,"day":null,"time":null,` +
			`"ns":null,"never":null,"matrix":null,"tags":null,"byName":null,"byNumber":null,"spark":{"type":0,"size":2,"indices":[1],"values":[3]}}`,
	}
	if got, err := readRows(fixtures(t, "types")[0], nil); err != nil || !slices.Equal(got, want) {
		t.Errorf("error %v, got\n%s\nwant\n%s", err, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestTimestampsAgreeHoweverTheyAreStored(t *testing.T) {
	for _, content := range fixtures(t, "table-[gslz]*") {
		rows, err := readRows(content, nil)
		if err != nil || !strings.HasPrefix(rows[59], `{"at":"2024-05-01T10:00:59Z","site":"south",`) {
			t.Errorf("%q, %v", rows, err)
		}
	}
}

var (
	listLayout  = &decode.Layout{Root: "embedding"}
	tableLayout = &decode.Layout{Objects: true, Width: 2, Names: []string{"flow", "motor.rpm"}}
)

func TestPlainNumbersArePacked(t *testing.T) {
	for _, c := range []struct {
		file   string
		layout *decode.Layout
		values int
	}{{"embeddings", listLayout, 6}, {"table-snappy", tableLayout, 2}} {
		if rows, err := readRows(fixtures(t, c.file)[0], c.layout); err != nil || len(rows[0]) != 8*c.values {
			t.Errorf("%s gives %.1q, %v", c.file, rows, err)
		}
	}
}

func TestHadoopsLZ4(t *testing.T) {
	plain := bytes.Repeat([]byte("abcd"), 50)
	block := make([]byte, lz4.CompressBlockBound(len(plain)))
	n, err := lz4.CompressBlock(plain, block, nil)
	if err != nil {
		t.Fatal(err)
	}
	framed := append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(plain))), uint32(n)), block[:n]...)
	for copies, src := range map[int][]byte{1: block[:n], 2: bytes.Repeat(framed, 2)} {
		got := make([]byte, copies*len(plain))
		if err := decompress(format.Lz4, got, src); err != nil || !bytes.Equal(got, bytes.Repeat(plain, copies)) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestRunsAreBoundedByTheirCount(t *testing.T) {
	levels := func(src string, n int) ([]uint8, error) {
		return decodeRuns(nil, []byte(src), 8, n, (*rle.Encoding).DecodeLevels)
	}
	// Two sevens, and then eight packed values of which only the three that count were written.
	if got, err := levels("\x04\x07\x03\x01\x02\x03", 5); err != nil || !slices.Equal(got, []uint8{7, 7, 1, 2, 3}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, damaged := range []string{"\x04\x07", "\x04\x07\x03\x01\x02", "\xfe\xff\xff\xff\x0f\x07"} {
		if got, err := levels(damaged, 5); err == nil {
			t.Errorf("%q gives %v", damaged, got)
		}
	}
}

// checkDamaged wants an error, or else rows that are JSON. A panic or a hang fails too.
func checkDamaged(t *testing.T, content []byte) {
	t.Helper()
	_, _ = readRows(content, listLayout)
	_, _ = readRows(content, tableLayout)
	rows, _ := readRows(content, nil)
	standard := strings.NewReplacer("NaN", "0", "Infinity", "0")
	for _, row := range rows {
		if row != "" && !json.Valid([]byte(standard.Replace(row))) {
			t.Fatalf("%q is not JSON", row)
		}
	}
}

func TestDamageAnywhereIsSurvived(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, sound := range fixtures(t, "*") {
		for range 100 {
			content := slices.Clone(sound)
			at := random.IntN(len(content) - 4)
			for i := range 1 + random.IntN(4) {
				content[at+i] = byte(random.Uint32())
			}
			checkDamaged(t, content)
		}
	}
}

func FuzzFile(f *testing.F) {
	for _, content := range fixtures(f, "*") {
		f.Add(content)
	}
	f.Fuzz(checkDamaged)
}
