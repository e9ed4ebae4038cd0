package decode

import (
	"encoding/json"
	"math"
	"slices"
	"testing"
)

// FuzzRecords settles on two records, as from a topic, and decodes a third.
func FuzzRecords(f *testing.F) {
	for _, seed := range [][3]string{
		{"[1,2]", "[3,4]", `[[5,"6"],[null,NaN]]`},
		{`{"a":1,"b":{"c":[2,3]},"d":4}`, `{"a":"\ud83d\ude00"}`, `{"b":{"c":[1]},"\u0061":2}`},
		{`{"schema":{},"payload":{"rows":[{"v":[1,2]}]}}`, "{}", `{"payload":{"rows":[{"v":[]}]}}`},
		{`{"size":3,"indices":[2,0],"values":[1,2]}`, "", `{"indices":[1e9],"values":[1]}`},
		{"Title\n\"a\";b;;", "1,5;2;;", "\"3\n\";1.234,5;;\nTotal;1"},
		{"1 1:2 3:4", "0 qid:1 2:1 # x", "1 0:1"},
		{"\x00\x00\x80\x3f\x00\x00\x00\x00", "\x00\x00\x00\x00\x00\x00\x80\x3f", "12345678"},
		{"[[1,0],[0,1]]", "[1,0,0,1]", "[[[1],2],[3]]"},
	} {
		f.Add([]byte(seed[0]), []byte(seed[1]), []byte(seed[2]), "", false)
		f.Add([]byte(seed[0]), []byte(seed[1]), []byte(seed[2]), "2-", true)
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte, columns string, matrices bool) {
		o := Options{Matrices: matrices}
		if columns != "" {
			o.Columns = []string{columns}
		}
		v, err := Settle([][]byte{first, second}, o, true)
		if err != nil || v.Unusable != nil {
			return
		}
		if !v.Layout.Valid() {
			t.Fatalf("the layout could not be restored: %+v", v.Layout)
		}
		var rows Rows
		decoder := New(v.Layout, o, NewNotices(func(string) {}))
		for _, record := range [][]byte{first, second, third} {
			decoder.Decode(&rows, record)
		}
		for _, row := range rows.List {
			checkRow(t, v.Layout, row)
		}
	})
}

func checkRow(t *testing.T, l *Layout, row Row) {
	t.Helper()
	switch n := len(row.Indices); {
	case row.Refusal != nil:
	case !l.Binary() && slices.ContainsFunc(row.Values, func(x float64) bool { return math.IsInf(x, 0) }):
		t.Fatalf("an infinite value: %v", row.Values)
	case !l.Sparse && (row.Indices != nil || len(row.Values) != l.Dim):
		t.Fatalf("%+v in dimension %d", row, l.Dim)
	case l.Sparse && (row.Indices == nil || len(row.Values) != n || !slices.IsSorted(row.Indices)):
		t.Fatalf("a malformed sparse row: %+v", row)
	case n > 0 && (row.Indices[0] < 0 || int(row.Indices[n-1]) >= l.Dim):
		t.Fatalf("indices %v in dimension %d", row.Indices, l.Dim)
	}
}

// FuzzJSONArray requires whatever encoding/json reads as numbers to be read the same.
func FuzzJSONArray(f *testing.F) {
	for _, seed := range []string{"[1]", " [ -0.0, 1e-7 ,\n2.5E+300 ] ", "[0.1,0.30000000000000004,123456789012345678901234567890]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		var want []*float64
		if json.Unmarshal(record, &want) != nil || len(want) == 0 {
			return
		}
		var rows Rows
		New(&Layout{Format: JSON, Dim: len(want), Width: len(want)}, Options{}, nil).Decode(&rows, record)
		if len(rows.List) != 1 || !slices.EqualFunc(rows.List[0].Values, want, func(got float64, want *float64) bool {
			return want == nil && math.IsNaN(got) || want != nil && math.Float64bits(got) == math.Float64bits(*want)
		}) {
			t.Fatalf("%q gives %+v", record, rows.List)
		}
	})
}
