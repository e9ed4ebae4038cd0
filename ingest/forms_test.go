package ingest_test

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/streamopt/streamopt/ingest"
)

// Every form holds these samples.
const (
	clean    = "[1.5 -2 3] [4 5.25 6] [7 8 1200.5] [0.5 11 -12]"
	rows     = "1.5,-2,3\n4,5.25,6\n7,8,1200.5\n0.5,11,-12\n"
	table    = "a,b,c\n" + rows
	arrays   = "[1.5,-2,3]\n[4,5.25,6]\n[7,8,1200.5]\n[0.5,11,-12]\n"
	named    = "a|b|c"
	nameless = ""
)

var cleanValues = []float64{1.5, -2, 3, 4, 5.25, 6, 7, 8, 1200.5, 0.5, 11, -12}

func replace(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }

// each writes the samples by a template with places A, B and C, and N for a count.
func each(template string) (text string) {
	for n, row := range strings.Fields(rows) {
		cells := strings.Split(row, ",")
		text += replace(template, "A", cells[0], "B", cells[1], "C", cells[2], "N", string(rune('0'+n)))
	}
	return text
}

func utf16Text(order binary.ByteOrder, text string) string {
	return pack(order, utf16.Encode([]rune(text))...)
}

type form struct {
	name, content, features string
	options                 ingest.Options
}

type (
	options = ingest.Options
	list    = []string
)

var forms = []form{
	{"csv", rows, nameless, options{}},
	{"header", table, named, options{}},
	{"no final line end", strings.TrimSpace(table), named, options{}},
	{"crlf", replace(table, "\n", "\r\n"), named, options{}},
	{"cr", replace(table, "\n", "\r"), named, options{}},
	{"semicolons", replace(table, ",", ";"), named, options{}},
	{"tabs", replace(table, ",", "\t"), named, options{}},
	{"bars", replace(table, ",", "|"), named, options{}},
	{"colons by option", replace(table, ",", ":"), named, options{Delimiter: ':'}},
	{"runs of spaces", each("   A \tB    C \n"), nameless, options{}},
	{"spaces after commas", replace(table, ",", ", "), named, options{}},
	{"decimal commas", replace(table, ",", ";", ".", ","), named, options{}},
	{"decimal commas and no header", replace(rows, ",", ";", ".", ","), nameless, options{}},
	{"decimal commas and spaces", replace(rows, ",", " ", ".", ","), nameless, options{}},
	{"quoted decimal commas", replace(each(`"A";"B";"C"`+"\n"), ";", ",", ".", ","), nameless, options{}},
	{"thousands points", replace(table, "1200.5", "1.200,5", ",", ";", ".", ","), named, options{}},
	{"thousands commas", replace(table, "1200.5", `"1,200.5"`), named, options{}},
	{"thousands spaces", replace(table, "1200.5", "1\u00a0200,5", ",", ";", ".", ","), named, options{}},
	{"typographic minus", replace(table, "-", "\u2212"), named, options{}},
	{"exponents and signs", replace(table, "1200.5", "+1.2005E+03", "0.5", ".5"), named, options{}},
	{"bom", "\ufeff" + table, named, options{}},
	{"utf-16le", utf16Text(binary.LittleEndian, "\ufeff"+table), named, options{}},
	{"utf-16be", utf16Text(binary.BigEndian, "\ufeff"+table), named, options{}},
	{"utf-16 with no mark", utf16Text(binary.LittleEndian, table), named, options{}},
	{"utf-32", little([]rune("\ufeff" + table)...), named, options{}},
	{"windows-1252", "\xb0C,\xb5m,c\n" + rows, "°C|µm|c", options{}},
	{"windows-1251", "\xe0,\xe1,\xe2\n" + rows, "а|б|в", options{Charset: "windows-1251"}},
	{"quotes", `"a","b, ""x""","c"` + "\n" + each(`"A","B","C"`+"\n"), `a|b, "x"|c`, options{}},
	{"line end in a cell", "note,a,b,c\n" + each("\"one,\ntwo\",A,B,C\n"), named, options{}},
	{"title", "Pump report, March\n\n" + table, named, options{}},
	{"padded title", "Pump report,,\n,,\n" + table, named, options{}},
	{"padded setting", "Rate,100,,\na,b,c,note\n" + each("A,B,C,ok\n"), named, options{}},
	{"comments", "# exported: today\n" + replace(table, "7,8", "# pause\n7,8"), named, options{}},
	{"commented header", "# a b c\n" + replace(rows, ",", " "), named, options{}},
	{"sep line", "sep=;\n" + replace(table, ",", ";"), named, options{}},
	{"groups and units", "Motor,,Pump\na,b,c\nV,V,bar\n" + rows, named, options{}},
	{"dashes for units", "a,b,c\n-,-,-\n" + rows, named, options{}},
	{"sep line and no header", "sep=;\n" + replace(rows, ",", ";"), nameless, options{}},
	{"code fence", "```json\n" + each("[\nA,B,C\n]\n") + "```\n", nameless, options{}},
	{"header with brackets", "[m],[s],[kg]\n" + rows, "[m]|[s]|[kg]", options{}},
	{"repeated header", replace(table, "7,8", "\ufeffa,b,c\n7,8"), named, options{}},
	{"repeated names", "a,a,a\n" + rows, "a|a.1|a.2", options{}},
	{"empty rows", replace(table, "\n", "\n\n,,\n  \n"), named, options{}},
	{"trailing columns", replace(table, "\n", ",,\n"), named, options{}},
	{"trailing columns and no header", replace(rows, "\n", ",\n"), nameless, options{}},
	{"trailing columns below the header", "a,b,c\n" + replace(rows, "\n", ",\n"), named, options{}},
	{"empty named column", "a,remark,b,c\n" + each("A,,B,C\n"), named, options{}},
	{"dates and text", "day,time,a,b,site,c,on\n" + each("2024-01-1N,10.0N.00,A,B,north gate,C,true\n"), named, options{}},
	{"timestamps and no header", each("2024-01-01 10:00:0N,A,B,C\n"), nameless, options{}},
	{"pandas index", ",a,b,c\n" + each("N,A,B,C\n"), named, options{}},
	{"pandas defaults", ",0,1,2\n" + each("N,A,B,C\n"), nameless, options{}},
	{"pandas column numbers", "0,1,2\n" + rows, nameless, options{}},
	{"r row names", "\"a\" \"b\" \"c\"\n" + each("\"N\" A B C\n"), named, options{}},
	{"wavelengths", "400,402,404\n" + rows, "400|402|404", options{Header: ingest.HasHeader}},
	{"columns by name", "c,x,a,b\n" + each("C,9,A,B\n"), named, options{Columns: list{"A", "b", "c"}}},
	{"columns by range", "x,a,b,c,y\n" + each("9,A,B,C,9\n"), named, options{Columns: list{"a:c"}}},
	{"exclude by number", each("9,A,B,C,9,9\n"), nameless, options{Exclude: list{"1", "5-"}}},
	{"features", "c,x,a,b\n" + each("C,9,A,B\n"), named, options{Features: list{"a", "b", "c"}, Dim: 3}},
	{"features by position", rows, nameless, options{Features: list{"a", "b", "c"}, Dim: 3}},
	{"gzip", gzipped(table), named, options{}},
	{"gzip in two members", gzipped(table[:20]) + gzipped(table[20:]), named, options{}},

	{"json lines", arrays, nameless, options{}},
	{"json with spaces", each(" [ A, B ,C ] \r\n"), nameless, options{}},
	{"json strings", each(`["A"," B","C"]` + "\n"), nameless, options{}},
	{"json with a time", each(`["2024-01-1N",A,B,C]` + "\n"), nameless, options{}},
	{"json on one line", "[" + strings.TrimSuffix(each("[A,B,C],"), ",") + "]", nameless, options{}},
	{"json document", "[\n" + strings.TrimSuffix(each("  [\n    A,\n    B,\n    C\n  ],\n"), ",\n") + "\n]\n", nameless, options{}},
	{"json in pairs", "[[1.5,-2,3],[4,5.25,6]]\n[[7,8,1200.5],[0.5,11,-12]]\n", nameless, options{}},
	{"objects", each(`{"t":"10:0N","a":A,"b":"B","c":C,"ok":true,"error":null}` + "\n"), named, options{}},
	{"objects in any order", `{"a":1.5,"b":-2,"c":3}` + "\n" + strings.SplitN(each(`{"c":C,"a":A,"b":B}`+"\n"), "\n", 2)[1], named, options{}},
	{"escaped names", each(`{"\u00e9":A,"\ud83d\ude00":B,"\"\n":C}` + "\n"), "é|😀|\"\n", options{}},
	{"names like elements", each(`{"v[0]":A,"v[1]":B,"m.x":C}` + "\n"), "v[0]|v[1]|m.x", options{}},
	{"nested objects", each(`{"m":{"a":A,"n":{"b":B}},"c":C}` + "\n"), "m.a|m.n.b|c", options{}},
	{"indented objects", each("{\n  \"a\": A,\n  \"b\": B,\n  \"c\": C\n}\n"), named, options{}},
	{"list of objects", "// export\n[\n" + each(`{"a":A,"b":B,"c":C},`+"\n") + "]", named, options{}},
	{"vector field", each(`{"id":N,"ts":17,"reading":[A,B,C],"tags":["x"]}` + "\n"), nameless, options{}},
	{"chosen vector field", each(`{"raw":[9,9],"in":{"x":[A,B,C]}}` + "\n"), nameless, options{Field: "in.x"}},
	{"joined vectors", each(`{"u":[A,B],"id":N,"v":[C]}` + "\n"), "u[0]|u[1]|v[0]", options{Columns: list{"u", "v"}}},
	{"batch field", `{"n":4,"rows":[` + strings.TrimSuffix(each(`{"a":A,"b":B,"c":C},`), ",") + "]}", named, options{}},
	{"connect envelope", each(`{"schema":{"version":1,"fields":[{"type":"double"}]},"payload":{"a":A,"b":B,"c":C}}` + "\n"), named, options{}},
	{"change event", each(`{"schema":null,"payload":{"ts":1,"after":{"a":A,"b":B,"c":C}}}` + "\n"), named, options{Field: "after"}},

	{"npy", npy("<f8", "False", "4, 3", little(cleanValues...)), nameless, options{}},
	{"npy gzipped", gzipped(npy("<f8", "False", "4, 3", little(cleanValues...))), nameless, options{}},
	{"npy big-endian", npy(">f8", "False", "4, 3", pack(binary.BigEndian, cleanValues...)), nameless, options{}},
	{"npy fortran", npy("<f4", "True", "4, 3", little[float32](1.5, 4, 7, 0.5, -2, 5.25, 8, 11, 3, 6, 1200.5, -12)), nameless, options{}},
	{"bare floats", little(cleanValues...), nameless, options{Format: ingest.Float64, Dim: 3}},
}

func TestEveryFormGivesItsCleanTwin(t *testing.T) {
	for _, f := range forms {
		t.Run(f.name, func(t *testing.T) {
			for _, out := range []outcome{
				readFile(t, f.content, f.options),
				readPipe(t, strings.NewReader(f.content), f.options),
				readPipe(t, iotest.OneByteReader(strings.NewReader(f.content)), f.options),
			} {
				out.expect(t, clean)
				out.expectFeatures(t, f.features)
			}
		})
	}
}

func TestOtherSamples(t *testing.T) {
	matrices := options{Matrices: true}
	for _, c := range []struct {
		name, content, want string
		options             options
	}{
		{"lone row", "1,2,3", "[1 2 3]", options{}},
		{"lone array", "[1,2,3]", "[1 2 3]", options{}},
		{"one column", "x\n1\n2\n", "[1] [2]", options{}},
		{"rising first row", "1,2,3\n9,5,6\n7,1,9\n", "[1 2 3] [9 5 6] [7 1 9]", options{}},
		{"missing cells", "1,,NA\nn/a,2,?\nNaN,null,3\n#N/A,-,4\n", "[1 NaN NaN] [NaN 2 NaN] [NaN NaN 3] [NaN NaN 4]", options{}},
		{"own missing", "1;-200,0\nERR;2,5\n-200;3\n", "[1 NaN] [NaN 2.5] [NaN 3]", options{Missing: list{"-200", "err"}}},
		{"ratings with an unseen item", "1,,\n,2,\n3,,\n", "[1 NaN NaN] [NaN 2 NaN] [3 NaN NaN]", options{}},
		{"json gaps", "[1,null,NaN]\n[\"\",2,\"NaN\"]\n", "[1 NaN NaN] [NaN 2 NaN]", options{}},
		{"absent fields", `{"a":1,"b":2}` + "\n" + `{"b":3}` + "\n" + `{"a":4,"c":5}`, "[1 2 NaN] [NaN 3 NaN] [4 NaN 5]", options{}},
		{"explicit decimal", "1,234;5\n", "[1.234 5]", options{Decimal: ','}},
		{"explicit thousands", "1,234;5\n", "[1234 5]", options{Decimal: '.'}},
		{"matrices", "[[2,1],[1,3]]\n[4,0,0,4]\n[[[1,0],[0,1]],[[5,0],[0,5]]]\n", "[2 1 1 3] [4 0 0 4] [1 0 0 1] [5 0 0 5]", matrices},
		{"list of flat matrices", "[[2,1,1,3],[4,0,0,4]]", "[2 1 1 3] [4 0 0 4]", matrices},
		{"indented matrices", "[\n [\n  [2,1],\n  [1,3]\n ],\n [\n  [4,0],\n  [0,4]\n ]\n]", "[2 1 1 3] [4 0 0 4]", matrices},
		{"matrix field", `{"t":1,"cov":[[2,1],[1,3]]}`, "[2 1 1 3]", matrices},
		{"libsvm", "+1 1:0.5 3:2 # note\n-1 qid:4 7:1 2:3\n1\n", "[0 2] [0.5 2] [1 6] [3 1] [] []", options{}},
		{"libsvm from zero", "1 1:5\n1 0:1 2:3\n", "[1] [5] [0 2] [1 3]", options{}},
		{"libsvm said to be from zero", "1 1:5\n", "[1] [5]", options{ZeroBased: true}},
		{"sparse json", `{"size":9,"indices":[],"values":[]}` + "\n" + `{"values":[1,2],"indices":[8,0],"size":9}`, "[] [] [0 8] [2 1]", options{}},
		{"sparse field", `{"label":1,"x":{"indices":[3],"values":[2]}}`, "[3] [2]", options{}},
		{"npy int16", npy("<i2", "False", "1, 2", little[int16](-300, 7)), "[-300 7]", options{}},
		{"npy big int32", npy(">i4", "False", "1, 2", pack[int32](binary.BigEndian, -1, 70000)), "[-1 70000]", options{}},
		{"npy int8", npy("|i1", "False", "1, 2", "\xff\x02"), "[-1 2]", options{}},
		{"npy uint8", npy("|u1", "False", "1, 2", "\xff\x02"), "[255 2]", options{}},
		{"npy uint64", npy("<u8", "False", "1, 1", little[uint64](1<<63)), "[9.223372036854776e+18]", options{}},
		{"npy bool", npy("|b1", "False", "2,", "\x01\x00"), "[1 0]", options{}},
		{"npy float16", npy("<f2", "False", "1, 4", little[uint16](0x3e00, 0xc000, 1, 0x7e00)), "[1.5 -2 5.960464477539063e-08 NaN]", options{}},
		{"npy matrices", npy("|u1", "False", "2, 2, 2", "\x01\x02\x03\x04\x05\x06\x07\x08"), "[1 2 3 4] [5 6 7 8]", matrices},
		{"npy fortran cube", npy("|u1", "True", "2, 2, 2", "\x01\x05\x03\x07\x02\x06\x04\x08"), "[1 2 3 4] [5 6 7 8]", options{}},
		{"npy columns", npy("<f4", "False", "1, 3", little[float32](9, -999.9, float32(math.NaN()))), "[NaN NaN]", options{Exclude: list{"1"}, Missing: list{"-999.9"}}},
		{"empty", "", "", options{}},
	} {
		t.Run(c.name, func(t *testing.T) {
			readFile(t, c.content, c.options).expect(t, c.want)
			readPipe(t, iotest.OneByteReader(strings.NewReader(c.content)), c.options).expect(t, c.want)
		})
	}
}

func TestSparseDimensionComesFromTheWholeFile(t *testing.T) {
	content := strings.Repeat("1 1:1 2:1\n", 3000) + "1 40:1\n1 900000:1\n"
	for _, content := range []string{content, gzipped(content)} {
		out := readFile(t, content, options{})
		if out.schema.Dim != 40 || !out.schema.Sparse || len(out.samples) != 3001 {
			t.Errorf("schema %+v with %d samples, want 3001 of dimension 40", out.schema, len(out.samples))
		}
		if len(out.refusals) != 1 || !strings.Contains(out.refusals[0], "line 3002: bad_index") {
			t.Errorf("refusals are %q", out.refusals)
		}
	}
}

func TestVeryLongLines(t *testing.T) {
	const n = 200_000
	document := readFile(t, "["+strings.Repeat("[1.5,2.5],", n-1)+"[1.5,2.5]]", options{})
	if len(document.samples) != n || len(document.refusals) > 0 {
		t.Errorf("a document on one line gives %d samples and %.3q", len(document.samples), document.refusals)
	}
	wide := "[" + strings.Repeat("1.2345,", n-1) + "1]\n"
	if out := readFile(t, wide+"[1,\n"+wide, options{}); len(out.samples) != 2 || len(out.refusals) != 1 || out.schema.Dim != n {
		t.Errorf("wide arrays give %d samples and %.3q", len(out.samples), out.refusals)
	}
}

func TestTheLogSaysWhatIsUsed(t *testing.T) {
	out := readFile(t, "id,ts,site,price,spare,a\n"+each("N,170000000N,x,C kg,,A\n"), options{})
	out.expectLog(t, "using:a", 1)
	out.expectLog(t, "left_out:id (a counter), ts (a clock), site (text), price (text), spare (empty)", 1)
	readFile(t, "z,a\n"+each("170000000N,A\n"), options{}).expectLog(t, "z looks like a timestamp, yet it is used", 1)
	out.expectLog(t, `price is left out because it holds text such as "3 kg"`, 1)
	readFile(t, table, options{}).expectLog(t, "warn", 0)

	late := each(`{"a":A,"b":B,"spare":null}` + "\n")
	out = readFile(t, strings.Repeat(late, 300)+each(`{"a":A,"b":B,"spare":1,"\u001b[2J":C}`+"\n"), options{})
	out.expectLog(t, `the new field "\x1b[2J" is ignored`, 1)
	out.expectLog(t, `field "spare" now holds numbers`, 1)
}
