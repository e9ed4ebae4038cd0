package iterate

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

func readText(t *testing.T, text string) (*Iterate, error) {
	path := filepath.Join(t.TempDir(), "iterates.jsonl")
	must(0, os.WriteFile(path, []byte(text), 0o600))
	return ReadFile(path)
}

func TestReadFileFindsTheLastWholeIterate(t *testing.T) {
	// Lines of the larger size are longer than the first tail read.
	for _, dim := range []int{3, firstTailSize / 50} {
		it := randomSubspace(rand.New(rand.NewPCG(2, 2)), dim, 1, 0)
		old := string(must(it.Encode()))
		it.Sequence = 2
		last := string(must(it.Encode()))
		var indented bytes.Buffer
		must(0, json.Indent(&indented, []byte(last), "", "  "))
		for name, text := range map[string]string{
			"lines":           old + "\n" + old + "\n" + last + "\n",
			"no final end":    old + "\n" + last,
			"from Windows":    "\ufeff" + last + "\r\n\r\n",
			"being written":   old + "\n" + last + "\n" + old[:len(old)-9],
			"indented":        indented.String() + "\n",
			"after a bad one": old[:20] + "\n" + last + "\n",
		} {
			if got, err := readText(t, text); err != nil || got.Sequence != 2 {
				t.Errorf("%s, dim %d: not the last iterate (%v)", name, dim, err)
			}
		}
	}
}

func TestReadFileDoesNotHideADamagedLastLine(t *testing.T) {
	for text, want := range map[string]string{
		"\n\n":                          "iterates.jsonl: it holds no iterate yet",
		"1,2,3\n":                       "iterates.jsonl: not an iterate",
		subspaceMessage + "\n{\"sch\n":  "not an iterate",
		subspaceMessage + "\n{\"a\":1}": `no "schema"`,
	} {
		_, err := readText(t, text)
		expectError(t, err, want)
	}
}
