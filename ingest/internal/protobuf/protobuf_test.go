package protobuf

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest/internal/decode"
)

const testdata = "../../testdata/protobuf/"

// everyType returns the message of types.proto, and one that Confluent's serialiser for Python wrote.
func everyType(tb testing.TB) (*Type, []byte) {
	var fixture struct{ Records map[string][][]byte }
	text, err := os.ReadFile(testdata + "records.json")
	if err == nil {
		err = json.Unmarshal(text, &fixture)
	}
	if err != nil {
		tb.Fatal(err)
	}
	message, err := Load(testdata+"types.proto", "", nil)
	if err != nil {
		tb.Fatal(err)
	}
	return message, fixture.Records["types"][0]
}

func TestEveryType(t *testing.T) {
	message, record := everyType(t)
	for record, want := range map[string]string{
		string(record): `{"big":18446744073709551615,"small":-2,"preset":NaN,"on":true,"blob":"0xff00","whole":NaN,"word":"a \"b\"",` +
			`"by_number":{"9":2,"10":1},"unpacked":[1,Infinity],"pair":{"x":3},"next":null,"wait":-1.5,"loose":{"a":[1,null,"b",{"c":true}]},` +
			`"label":"","cost":-1234e-2,"exact":"1.25","price":3.5,"day":"2024-05-01","time":"01:02:03.000000004",` +
			`"place":{"latitude":1,"longitude":2},"turn":{"x":1,"y":2,"z":3,"w":4}}`,
		"": `{"big":NaN,"small":NaN,"preset":NaN,"on":null,"blob":null,"whole":NaN,"word":null,"by_number":{},"unpacked":[],"pair":null,` +
			`"next":null,"wait":NaN,"loose":null,"label":null,"cost":NaN,"exact":NaN,"price":NaN,"day":null,"time":null,"place":null,"turn":null}`,
	} {
		if got, refusal := message.Append(nil, []byte(record)); string(got) != want {
			t.Errorf("got  %s, %v\nwant %s", got, refusal, want)
		}
	}
}

// translateWith reads a record of the first message of a schema.
func translateWith(t *testing.T, schema, record string) string {
	t.Helper()
	file, err := Compile(schema, nil)
	if err != nil {
		t.Fatal(err)
	}
	out, refusal := file.AppendIndexed(nil, []byte("\x00"+record))
	if refusal != nil {
		return refusal.Message
	}
	return string(out)
}

func TestRecords(t *testing.T) {
	const schema = `syntax = "proto3"; message M { int32 a = 1; M next = 2; E e = 3; } enum E { OFF = 0; }`
	deep := ""
	for range decode.MaxDepth + 1 {
		deep = "\x12" + string([]byte{byte(len(deep))}) + deep
	}
	for record, want := range map[string]string{
		"\x08\x01\x08\x02\x18\x07\x78\x01":    `{"a":2,"next":null,"e":"E_7"}`,
		"\x78\x01":                            "none of the fields",
		"\x18\x00\x0d\x00\x00\x80\x3f":        "field 1 of the record is not of type int32",
		"\x12\x05\x0d\x00\x00\x80\x3f":        "field 1 of the record is not of type int32",
		"\x08":                                "damaged",
		deep:                                  "deeper than 32 levels",
		strings.Repeat("a", MaxRecordBytes+1): "limit of 16 MiB",
	} {
		if got := translateWith(t, schema, record); !strings.Contains(got, want) {
			t.Errorf("%.20q gives %s, want %s", record, got, want)
		}
	}
}

func TestAMapKeyOfTwoTypesIsRefused(t *testing.T) {
	got := translateWith(t, `syntax = "proto3"; message M { map<int32, int32> a = 1; }`, "\x0a\x04\x08\x01\x0a\x00")
	if !strings.Contains(got, "damaged") {
		t.Errorf("got %s", got)
	}
}

func TestSchemasAsRegistriesHoldThem(t *testing.T) {
	for schema, want := range map[string]string{
		`edition = "2023"; message M { int32 a = 1; int32 b = 2 [features.field_presence = IMPLICIT]; }`: `{"a":NaN,"b":0}`,
		`syntax = "proto3"; import "validate/validate.proto"; option (x.y) = 1;
			message M { int32 a = 1 [(validate.rules).int32 = {gt: 0}]; extend x.Z { int32 z = 9; } } service S { rpc R(x.Z) returns (M); }`: `{"a":0}`,
		`syntax = "proto3"; message M { repeated AEntry a = 1; message AEntry { option map_entry = true; string key = 1; int32 value = 2; } }`: `{"a":{}}`,
		`syntax = "proto3"; import "confluent/types/decimal.proto"; message M { confluent.type.Decimal a = 1; }`:                               `{"a":NaN}`,
		`message M { optional E e = 1 [default = B]; enum E { A = 1; B = 2; } }`:                                                               `{"e":null}`,
	} {
		if got := translateWith(t, schema, ""); got != want {
			t.Errorf("%s gives %s, want %s", schema, got, want)
		}
	}
}

func TestLoadingSaysWhatIsWrong(t *testing.T) {
	directory := t.TempDir()
	for name, text := range map[string]string{
		"one.proto":    `syntax = "proto3"; import "plant/motor.proto"; message Part {} message Whole { Part p = 1; plant.Motor m = 2; }`,
		"broken.proto": "syntax = \"proto3\";\nmessage M { int32 a = ; }",
		"cycle.proto":  `import "cycle.proto";`,
		"none.proto":   `syntax = "proto3";`,
	} {
		if err := os.WriteFile(filepath.Join(directory, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ path, name, imports, want string }{
		{directory + "/one.proto", "", testdata, "loaded Whole"},
		{directory + "/one.proto", "Motor", testdata, "loaded plant.Motor"},
		{testdata + "plant.binpb", "Historian.Point", "", "loaded plant.Historian.Point"},
		{directory + "/one.proto", "", "", `not found: ["plant/motor.proto"]; name their directory with Options.ProtoPath`},
		{directory + "/broken.proto", "", "", "broken.proto:2:23"},
		{directory + "/cycle.proto", "", "", "imports itself"},
		{directory + "/none.proto", "", "", "has no message"},
		{directory + "/absent.proto", "", "", "no such file"},
		{testdata + "plant.binpb", "", "", "choose among [plant.Reading plant.Historian plant.Embedding] with Options.ProtoMessage"},
		{testdata + "plant.binpb", "Raeding", "", `no message "Raeding"; it has [plant.Reading`},
	} {
		var got string
		if message, err := Load(c.path, c.name, strings.Fields(c.imports)); err != nil {
			got = err.Error()
		} else {
			got = "loaded " + string(message.descriptor.FullName())
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s %s: got %s, want %s", c.path, c.name, got, c.want)
		}
	}
}

func expectJSON(t *testing.T, out []byte, refusal *decode.Refusal) {
	t.Helper()
	if standard := strings.NewReplacer("NaN", "0", "Infinity", "0").Replace(string(out)); (refusal == nil) != json.Valid([]byte(standard)) {
		t.Errorf("got %q and %v", out, refusal)
	}
}

func FuzzRecord(f *testing.F) {
	message, record := everyType(f)
	f.Add(record)
	f.Add(record[6:])
	f.Fuzz(func(t *testing.T, record []byte) {
		out, refusal := message.Append(nil, record)
		expectJSON(t, out, refusal)
	})
}

// No schema that compiles may make a record panic or hang.
func FuzzSchema(f *testing.F) {
	f.Add(`syntax = "proto3"; message M { message N { map<int32, M> a = 1; oneof o { float b = 2; } } }`, []byte("\x04\x00\x00\x0a\x02\x08\x01"))
	f.Add(`package google.protobuf; message Timestamp { repeated string seconds = 1; } message Struct { optional Struct s = 1; }`, []byte("\x00\x0a\x00"))
	f.Fuzz(func(t *testing.T, schema string, record []byte) {
		if file, err := Compile(schema, nil); err == nil {
			out, refusal := file.AppendIndexed(nil, record)
			expectJSON(t, out, refusal)
		}
	})
}
