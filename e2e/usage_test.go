package e2e

import (
	"strings"
	"testing"
)

func TestVersionAndHelpGoToStandardOutput(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string]string{"--version": " go1.", "--help": "Commands:"} {
		if r := run(t, flag).expect(0); !strings.Contains(r.stdout, want) || r.stderr != "" {
			t.Errorf("%s printed %q and logged %q", flag, r.stdout, r.stderr)
		}
	}
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	t.Parallel()
	run(t).expect(2, "Commands:")
	run(t, "versoin").expect(2, "did you mean version?")
}
