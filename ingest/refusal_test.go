package ingest_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/ingest/internal/decode"
)

func TestABadRecordCostsOnlyItself(t *testing.T) {
	objects := each(`{"a":A,"b":B,"c":C}` + "\n")
	for _, c := range []struct{ good, bad, why string }{
		{rows, "1,2", "wrong_length: the row has 2 cells, not 3"},
		{rows, "1,2,3,4", "wrong_length"},
		{rows, "1,,3,", "wrong_length"},
		{rows, "1,x,3", `not_a_number: column 2 holds "x"`},
		{rows, "1,0x10,3", "not_a_number"},
		{rows, "1,2,#DIV/0!", "not_a_number"},
		{rows, "1,-inf,3", "infinite: column 2"},
		{rows, "1,1e999,3", "infinite"},
		{rows, `1,"2,3`, "not_a_number"},
		{rows, "hello", "wrong_length"},
		{rows, "[1,2,3]", "not_a_number"},
		{replace(rows, "\n", ",,\n"), "1,2,,", "wrong_length"},
		{replace(rows, ",", ";"), "1;2,5;3", "Options.Decimal"},
		{each("x,A,B,C\n"), "Total,13,22.25,1197.5", "taken for a sum"},
		{arrays, "[1,2]", "wrong_length: the sample has 2 values, not 3"},
		{arrays, "[1,2,3,4]", "wrong_length"},
		{arrays, "[]", "wrong_length"},
		{arrays, "[1,2,", "malformed"},
		{arrays, "[1 2 3]", "malformed"},
		{arrays, "[1,2,3]x", "malformed"},
		{arrays, "[1,true,3]", `not_a_number: value 2 is "true"`},
		{arrays, "[1,[2],3]", "not_a_number"},
		{arrays, "[1,2,Infinity]", "infinite: value 3"},
		{arrays, `{"a":1}`, "not an array"},
		{arrays, "1,2,3", "malformed"},
		{arrays, strings.Repeat("[", 40) + "1" + strings.Repeat("]", 40), "too_large"},
		{objects, `{"hello":1}`, "none of the features"},
		{objects, `{"a":1,"b":"high","c":3}`, `field "b" is "high"`},
		{objects, `{"a":1,"a":2,"b":1,"c":1}`, "twice"},
		{objects, `{"a":1,"b":2,"c":3`, "malformed"},
		{each(`{"v":[A,B,C]}` + "\n"), `{"w":[1,2,3]}`, `no field "v"`},
	} {
		lines := strings.SplitAfter(c.good, "\n")
		for at := range 5 {
			t.Run(fmt.Sprintf("%.20s at line %d", c.bad, at+1), func(t *testing.T) {
				content := strings.Join(lines[:at], "") + c.bad + "\n" + strings.Join(lines[at:], "")
				for _, out := range []outcome{readFile(t, content, options{}), readPipe(t, strings.NewReader(content), options{})} {
					out.expect(t, clean, c.why)
					out.expect(t, clean, fmt.Sprintf("line %d:", at+1))
				}
			})
		}
	}
}

func TestRefusalsWithinSparseAndNestedRecords(t *testing.T) {
	readFile(t, "1 1:1\n1 4:1\n1 2:1 2:1\n1 1.5:1\n1 1:x\nword\n1 1:1 oops\n1 3:inf\n", options{Dim: 3}).expect(t, "[0] [1]",
		"index 4 is past the dimension, 3", "twice", "not an index", "not_a_number", "malformed", "malformed", "infinite")
	good := `{"size":3,"indices":[1],"values":[5]}` + "\n"
	readFile(t, good+good+replace(good, "[1]", "[3]")+replace(good, "[5]", "[5,6]")+replace(good, "3", "4"), options{}).
		expect(t, "[1] [5] [1] [5]", "bad_index", "1 indices but 2 values", "size 4, not 3")
	readFile(t, "[[1,2],[3],[4,5]]\n", options{}).expect(t, "[1 2] [4 5]", "wrong_length")
	readFile(t, "[[1,0],[0,1]]\n[[1,0],[0,1]]\n[[1],[0,0,1]]\n", options{Matrices: true}).expect(t, "[1 0 0 1] [1 0 0 1]", "not a square matrix")
}

func TestJoinedFilesWithAnotherHeader(t *testing.T) {
	readFile(t, table+`"a", "b", "c"`+"\n1,2,3\n", options{}).expect(t, clean+" [1 2 3]")
	out := readFile(t, table+"b,a,c\n", options{})
	out.expect(t, clean, "line 6: malformed: the row is a header with the columns in another order")
	out.expectLog(t, "still read in the first order", 1)
}

func TestLinesAreCountedAcrossLineEnds(t *testing.T) {
	readFile(t, "n,a,b\r\n\r\n\"x\ny\",1,2\rx,3,4\nx,5\n", options{}).expect(t, "[1 2] [3 4]", "line 6:")
}

func TestDimOutvotesAnyNumberOfBadFirstRecords(t *testing.T) {
	out := readPipe(t, strings.NewReader(strings.Repeat("[1,2]\n", 100)+arrays), options{Dim: 3})
	if out.err != nil || strings.Join(out.samples, " ") != clean || len(out.refusals) != 100 {
		t.Errorf("got %q and %d refusals, error %v", out.samples, len(out.refusals), out.err)
	}
}

func TestTheFirstRecordsDecideEvenInAFile(t *testing.T) {
	if out := readFile(t, strings.Repeat("1,2,3\n", 300)+strings.Repeat("1,2\n", 500), options{}); len(out.samples) != 300 {
		t.Errorf("%d samples, error %v", len(out.samples), out.err)
	}
}

func TestAmbiguousInputNamesTheRemedy(t *testing.T) {
	data := little(cleanValues...)
	for _, c := range []struct {
		content, want string
		options       options
	}{
		{"a;b\n1,234;5\n2,500;6\n", `line 2: the comma in "1,234" could mark decimals or thousands; say which is the decimal mark with Options.Decimal`, options{}},
		{"1,5;2.5\n1,5;2.5\n", "Options.Decimal", options{}},
		{"a,b\n1,5,2,5\n3,0,4,25\n", "as if commas marked decimals too", options{}},
		{"2019,2020,2021\n" + rows, "Options.Header HasHeader", options{}},
		{`{"u":[1,2],"v":[3,4]}`, "choose one with Options.Field", options{}},
		{"pressure,flow\n1,2\n", `no column "presure"; did you mean "pressure"?`, options{Columns: list{"presure"}}},
		{rows, "numbered from 1 to 3", options{Exclude: list{"0"}}},
		{rows, "numbered from 1 to 3", options{Exclude: list{"-1"}}},
		{rows, "no numeric column is left", options{Exclude: list{"1-3"}}},
		{"site,a\nx,1\n", "site holds text", options{Columns: list{"site"}}},
		{table, `lacks a feature of the model: there is no column "flow"`, options{Features: list{"a", "flow"}}},
		{"1 1:1\n", "do not apply to sparse", options{Exclude: list{"1"}}},
		{data, "Options.Format Float32 or Float64", options{}},
		{data, "needs Options.Dim", options{Format: ingest.Float64}},
		{data, "16 bytes are left over after row 2", options{Format: ingest.Float64, Dim: 5}},
		{"PK\x03\x04....", "save the sheet as CSV", options{}},
		{gzipped(table)[:30], "cut short", options{}},
		{npy("<f8", "False", "5, 3", data), "holds 4 of the 5 rows", options{}},
		{npy("<f8", "True", "5, 3", data), "cut short", options{}},
		{npy("<f8", "False", "3, 3", data), "more data follows", options{}},
		{npy("<f8", "False", "4, 3", data), "dimension is 2", options{Dim: 2}},
		{npy("<c16", "False", "2, 3", data), "not a portable real number", options{}},
		{npy("<f8", "False", "1, 4000000000, 4000000000", data), "between 1 and 1048576 values", options{}},
		{rows, "not a .npy file", options{Format: ingest.NPY}},
		{rows, "unknown Options.Charset", options{Charset: "klingon"}},
	} {
		t.Run(c.want, func(t *testing.T) { readFile(t, c.content, c.options).expectError(t, c.want) })
	}
}

func TestNothingUsableIsAllRefused(t *testing.T) {
	readFile(t, "a,b,c\n", options{}).expect(t, "", "holds no numbers")
	readFile(t, `{"reading":[1,2]}`, options{Field: "raeding"}).expect(t, "", `did you mean Options.Field "reading"?`)
}

type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestLimits(t *testing.T) {
	between := func(r io.Reader) outcome {
		return readPipe(t, io.MultiReader(strings.NewReader(arrays), r, strings.NewReader("\n[1,2,3]\n")), options{})
	}
	between(io.LimitReader(endless('1'), decode.MaxRecordBytes+1)).expect(t, clean+" [1 2 3]", "line 5: too_large")
	between(strings.NewReader("["+strings.Repeat("[1,2,3],", 1<<20)+"[1,2,3]]")).expect(t, clean+" [1 2 3]", "line 5: too_large")
	between(endless('1')).expectError(t, "line 5: a record has not ended")
	readFile(t, strings.Repeat("1,", decode.MaxDim)+"1\n", options{Delimiter: ','}).expectError(t, "limit of 1048576 values")
}
