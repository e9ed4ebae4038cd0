package iterate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFleetNameIsTheNameWithoutTheKey(t *testing.T) {
	for _, c := range [][3]string{{"a/b/c", "b/c", "a"}, {"a/b/c", "c", "a/b"}, {"a/b", "", ""}, {"a", "long", ""}, {"a-b", "b", ""}, {"a/b", "c", ""}} {
		if got := (&Iterate{Name: c[0], Key: c[1]}).FleetName(); got != c[2] {
			t.Errorf("name %q with key %q gave %q", c[0], c[1], got)
		}
	}
}

func TestReadModelsFindsTheLastOfEachName(t *testing.T) {
	line := func(key string, sequence uint64) string {
		it := must(Parse([]byte(subspaceMessage)))
		it.Name, it.Key, it.Sequence = "plant/"+key, key, sequence
		return string(must(it.Encode())) + "\n"
	}
	var indented bytes.Buffer
	must(0, json.Indent(&indented, []byte(line("a", 4)), "", "  "))
	for text, want := range map[string]string{
		line("b", 1) + line("a\n{", 1) + "\n" + line("b", 2): `"a\n{"1 "b"2`,
		"\ufeff" + line("a", 1) + line("a", 2)[:90]:          `"a"1`,
		line("a", 1) + strings.TrimSpace(line("a", 2)):       `"a"2`,
		indented.String():                       `"a"4`,
		subspaceMessage:                         `""0`,
		"\n":                                    "no iterate yet",
		"1,2,3\n":                               "line 1: not an iterate",
		line("a", 1) + "\n{oops\n":              "line 3: not an iterate",
		line("a", 1) + line("b", 1)[:90] + "\n": "line 2: not an iterate",
	} {
		path := filepath.Join(t.TempDir(), "iterates.jsonl")
		must(0, os.WriteFile(path, []byte(text), 0o600))
		iterates, err := ReadModels(path)
		var got []string
		for _, it := range iterates {
			got = append(got, fmt.Sprintf("%q%d", it.Key, it.Sequence))
		}
		if !strings.HasPrefix(want, `"`) {
			expectError(t, err, want)
		} else if strings.Join(got, " ") != want {
			t.Errorf("got %s and %v, want %s", got, err, want)
		}
	}
}
