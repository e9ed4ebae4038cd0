package fit

import (
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/streamopt/streamopt/online"
)

const (
	barWidth       = 30
	redrawInterval = 100 * time.Millisecond
)

// bar shows on a terminal how many of the digits to convergence are done.
type bar struct {
	out      io.Writer
	terminal bool
	samples  int

	digits, done float64
	drawn        time.Time
}

func (b *bar) show(p online.Progress, now time.Time) {
	left := math.Log10(p.Remaining)
	if measurable := left > 0 && left < 1000; !b.terminal || !measurable {
		return
	}
	b.digits = max(b.digits, left)
	b.done = max(b.done, 1-left/b.digits)
	if now.Sub(b.drawn) < redrawInterval {
		return
	}
	b.drawn = now
	filled := int(b.done * barWidth)
	fmt.Fprintf(b.out, "\r%s%s %3.0f%%  %.1f passes, gradient %.1e\x1b[K", strings.Repeat("█", filled), strings.Repeat("░", barWidth-filled),
		100*b.done, float64(p.Epoch.IFO)/float64(b.samples), p.Epoch.GradNorm)
}

func (b *bar) erase() {
	if !b.drawn.IsZero() {
		fmt.Fprint(b.out, "\r\x1b[K")
	}
}
