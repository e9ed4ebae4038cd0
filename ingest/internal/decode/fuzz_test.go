package decode

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"slices"
	"testing"
	"unicode/utf8"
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

// FuzzLabels reads envelopes, cells and labels, and wants keys fit for JSON.
func FuzzLabels(f *testing.F) {
	for _, seed := range [][4]string{
		{`{"k":"a","p":"{\"x\":1,\"t\":\"2024-05-01 10:00\"}"}`, `{"p":"eyJ4IjoyfQ==","k":"\udcff"}`, "p", "k"},
		{`{"schema":{"fields":[{"field":"x","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}}]},"payload":{"x":"BNI=","k":1.0}}`, `{"payload":{"x":{"scale":1,"value":"/w=="},"k":2}}`, "", "k"},
		{"k,v\n1,\"(3,[2],[7])\"\n", "2,[1. nan 3]", "v", "1"},
		{`{"v":{"type":1,"values":[1,2]},"k":true}`, `{"k":[],"v":{"type":0,"size":2,"indices":[1],"values":[3]}}`, "", "k"},
		{`{"r":[{"k":"a","x":1,"ts":1.7e9}],"op":"c"}`, `{"r":[{"k":"b","x":"Bad"},7]}`, "r", "op"},
	} {
		for role := range uint8(4) {
			f.Add([]byte(seed[0]), []byte(seed[1]), seed[2], seed[3], role)
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte, field, name string, role uint8) {
		o := Options{Field: field, Labels: []Label{{Role: []Role{Key, Filter, Time, Tag}[role%4], Name: name, Values: []string{"a", "1.0"}}}}
		if o.Labels[0].Role == Tag {
			o.Reading, o.Merging = "x", true
		}
		_ = o.WhyUnwanted(second, nil) // it must only not fail
		v, err := Settle([][]byte{first, second}, o, true)
		if err != nil || v.Unusable != nil {
			return
		}
		if !v.Layout.Valid() {
			t.Fatalf("the layout could not be restored: %+v", v.Layout)
		}
		var rows Rows
		decoder := New(v.Layout, o, NewNotices(func(string) {}))
		decoder.Decode(&rows, first)
		decoder.Decode(&rows, second)
		for i, row := range rows.List {
			checkRow(t, v.Layout, row)
			labels := rows.labelsOf(i)
			if _, timed := labels.Time(); row.Refusal == nil && o.Labels[0].Role == Time && !timed {
				t.Fatalf("row %d has no time", i)
			}
			if row.Refusal == nil && o.Labels[0].Role == Key && (labels.Key == "" || len(labels.Key) > MaxLabelBytes || !utf8.ValidString(labels.Key)) {
				t.Fatalf("the key is %q", labels.Key)
			}
		}
	})
}

// FuzzDecimal compares with exact arithmetic.
func FuzzDecimal(f *testing.F) {
	f.Add([]byte{0x04, 0xd2}, int8(2))
	f.Add([]byte{0x80, 0, 0, 0, 0, 0, 0, 0, 1}, int8(-3))
	f.Fuzz(func(t *testing.T, raw []byte, scale int8) {
		got, ok := decimal(base64.StdEncoding.AppendEncode(nil, raw), int(scale))
		if ok != (len(raw) > 0 && len(raw) <= maxDecimalBytes) {
			t.Fatalf("%d bytes give %v", len(raw), ok)
		}
		if !ok {
			return
		}
		unscaled := big.NewInt(int64(int8(raw[0])))
		for _, c := range raw[1:] {
			unscaled.Add(unscaled.Lsh(unscaled, 8), big.NewInt(int64(c)))
		}
		exact, _ := new(big.Rat).SetString(fmt.Sprintf("%ve%d", unscaled, -int(scale)))
		if want, _ := exact.Float64(); got != want {
			t.Fatalf("%x at scale %d is %v, want %v", raw, scale, got, want)
		}
	})
}
