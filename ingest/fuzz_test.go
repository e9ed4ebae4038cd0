package ingest_test

import (
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/streamopt/streamopt/ingest"
)

// FuzzFile wants the same items however the bytes arrive, and after a restart
// at any of them.
func FuzzFile(f *testing.F) {
	for _, form := range forms {
		f.Add(form.content, uint8(2))
	}
	f.Add("\x10\x00rub\n"+table, uint8(0))
	f.Fuzz(func(t *testing.T, content string, stop uint8) {
		atOnce := readPipe(t, strings.NewReader(content), options{})
		dripped := readPipe(t, iotest.OneByteReader(strings.NewReader(content)), options{})
		if atOnce.err == nil && dripped.err == nil && !slices.Equal(atOnce.items, dripped.items) {
			t.Fatalf("at once: %q\ndripped: %q", atOnce.items, dripped.items)
		}

		path := write(t, content)
		whole := resumeFile(t, path, options{}, ingest.State{})
		if whole.err != nil || len(whole.samples) == 0 {
			return
		}
		n := int(stop) % min(len(whole.items)+1, 200)
		if rest := resumeFile(t, path, options{}, whole.states[n]); rest.err != nil || !slices.Equal(rest.items, whole.items[n:]) {
			t.Fatalf("after %d of %q: %q, error %v", n, whole.items, rest.items, rest.err)
		}
	})
}
