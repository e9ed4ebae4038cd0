package avro

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
)

func expectTranslation(t *testing.T, schemaText string, record []byte, want string) {
	t.Helper()
	s, err := Parse(schemaText)
	if err != nil {
		t.Fatal(err)
	}
	if got, refusal := NewWriter().Append(nil, s, record); string(got) != want {
		t.Errorf("got  %s, %v\nwant %s", got, refusal, want)
	}
}

// Apache Avro 1.12.2 for Java parsed each schema, with its optional checks of
// names and defaults off, and wrote each record with its blocking encoder.
func TestWhatApacheAvroWroteIsRead(t *testing.T) {
	text, err := os.ReadFile("testdata/apache.json")
	if err != nil {
		t.Fatal(err)
	}
	var cases []struct {
		Name, Schema, Want string
		Record             []byte
	}
	if err := json.Unmarshal(text, &cases); err != nil || len(cases) == 0 {
		t.Fatalf("%d cases, %v", len(cases), err)
	}
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) { expectTranslation(t, c.Schema, c.Record, c.Want) })
	}
}

func TestSchemasThatOtherParsersAccept(t *testing.T) {
	const named = `{"name":"a","type":{"type":"record","name":"P","aliases":["Old"],"fields":[{"name":"v","type":"int"}]}}`
	for name, second := range map[string]string{
		"a reference in an object":     `"type":{"type":"P"}`,
		"a reference by an alias":      `"type":"Old"`,
		"a default that is not finite": `"type":"P","default":{"v":NaN,"w":-Infinity}`,
		"an unknown order":             `"type":"P","order":"sideways","aliases":"b"`,
	} {
		t.Run(name, func(t *testing.T) {
			text := `{"type":"record","name":"n.R","fields":[` + named + `,{"name":"b",` + second + `}]}`
			expectTranslation(t, text, []byte{2, 4}, `{"a":{"v":1},"b":{"v":2}}`)
		})
	}
}

func TestASchemaThatDescribesNoBytesIsExplained(t *testing.T) {
	for text, want := range map[string]string{
		`{"type":`:                                  "not JSON",
		`"Motor"`:                                   `does not define the type "Motor"`,
		`{"type":"array"}`:                          "a type is missing",
		`{"type":"fixed","name":"F","size":-1}`:     "no valid size",
		`{"type":"record","name":"R"}`:              "no list of fields",
		`{"type":"record","name":"R","fields":[7]}`: "a field has no name",
		`{"type":"record","name":"R","fields":[{"name":"x"}]}`: `field "x": a type is missing`,
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", text, err, want)
		}
	}
}

// No schema that parses may make a record panic or hang.
func FuzzSchema(f *testing.F) {
	f.Add(`{"type":"record","name":"R","fields":[{"name":"a","type":"R"},{"name":"b","type":"R"}]}`, []byte{})
	f.Add(`{"type":"map","values":["null",{"type":"bytes","logicalType":"big-decimal"}]}`, []byte{2, 0, 2, 4, 8, 1, 0})
	f.Fuzz(func(t *testing.T, text string, record []byte) {
		s, err := Parse(text)
		if err != nil {
			return
		}
		if out, refusal := NewWriter().Append(nil, s, record); (refusal == nil) == (len(out) == 0) {
			t.Errorf("got %q and %v", out, refusal)
		}
	})
}
