package fit

import (
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/online"
)

func TestTheBarCountsDigitsAndShowsOnATerminalOnly(t *testing.T) {
	for _, terminal := range []bool{true, false} {
		var out strings.Builder
		b := &bar{out: &out, terminal: terminal, samples: 100}
		for i, remaining := range []float64{1e8, 1e4, 1e5} {
			b.show(online.Progress{Remaining: remaining, Epoch: online.Epoch{IFO: 250}}, time.Unix(int64(i), 0))
		}
		b.erase()
		if shown := strings.Count(out.String(), " 50%  2.5 passes") == 2; shown != terminal || !terminal && out.Len() > 0 {
			t.Errorf("terminal %v: %q", terminal, out.String())
		}
	}
}
