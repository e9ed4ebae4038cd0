package demo

import (
	"fmt"
	"strconv"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/command/inspect"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/iterate"
)

// A frame is the demo at one moment.
type frame struct {
	clock  time.Duration
	motion string
	// miss is the latest iterate's error against the truth of this moment.
	miss    float64
	iterate *iterate.Iterate
	rate    float64
	lag     int64
	// regimeStart is the count of samples just before the present regime was seen.
	regimeStart uint64
}

const (
	keptFrames = 150
	// margin holds a chart's labels and its axis.
	margin = 9
	// longestMemory is where the chart of memory tops out.
	longestMemory = 30_000
)

// A view lays out the recent frames for a terminal.
type view struct {
	heading []string
	charts  []chart
	frames  []frame
	color   bool
	numbers *message.Printer
}

func newView(heading []string, rank, buffer int) *view {
	v := &view{heading: heading, color: logging.WantsColor(), numbers: message.NewPrinter(language.English)}
	v.charts = []chart{{
		title: "Error against the truth", color: "35",
		low: 0.003, high: float64(rank), bottom: "0.003", top: strconv.Itoa(rank),
		value:   func(f frame) float64 { return f.miss },
		caption: func(f frame) string { return fmt.Sprintf("%.3f (0 is exact, %d is lost)", f.miss, rank) },
	}, {
		title: "Batch size Bˢ", color: "36",
		low: float64(buffer) / 32, high: float64(buffer), bottom: strconv.Itoa(buffer / 32), top: strconv.Itoa(buffer),
		value:   func(f frame) float64 { return float64(f.iterate.Batch) },
		caption: func(f frame) string { return v.numbers.Sprintf("%d samples", f.iterate.Batch) },
	}, {
		title: "Memory", color: "32",
		low: 10, high: longestMemory, bottom: "10", top: strconv.Itoa(longestMemory),
		value: func(f frame) float64 {
			if f.iterate.HalfLife == nil {
				return float64(f.iterate.Samples - f.regimeStart)
			}
			return *f.iterate.HalfLife
		},
		caption: func(f frame) string { return inspect.Memory(f.iterate) },
	}}
	return v
}

func (v *view) add(f frame) {
	if len(v.frames) > 0 {
		last := v.frames[len(v.frames)-1]
		f.regimeStart = last.regimeStart
		if f.iterate.Regime > last.iterate.Regime {
			f.regimeStart = last.iterate.Samples
		}
	}
	v.frames = append(v.frames[max(0, len(v.frames)-keptFrames+1):], f)
}

// lines draws the newest frames that fit. There is at least one frame.
func (v *view) lines(width, height int) []string {
	frames := v.frames[max(0, len(v.frames)-max(width-margin-1, 1)):]
	now := frames[len(frames)-1]
	const otherLines = 6 // the stream's three, the footer's two and the cursor's
	rows := min(max((height-len(v.heading)-otherLines)/len(v.charts)-1, 1), 6)

	lines := append([]string{v.paint("1", v.heading[0])}, v.heading[1:]...)
	lines = append(lines, "", v.paint("1", "The stream")+"  "+now.motion, fmt.Sprintf("%*s%s", margin, "", v.paint("2", timeline(frames))))
	for _, c := range v.charts {
		lines = append(lines, v.paint("1", c.title)+"  "+c.caption(now))
		for row, bars := range c.bars(frames, rows) {
			axis := "│"
			switch row {
			case 0:
				axis = c.top + " ┤"
			case rows - 1:
				axis = c.bottom + " ┤"
			}
			lines = append(lines, v.paint("2", fmt.Sprintf("%*s", margin, axis))+v.paint(c.color, bars))
		}
	}
	return append(lines, "", v.paint("2", v.numbers.Sprintf("%d samples · %.0f a second · lag %d · iterate %d · regime %d · Ctrl-C stops",
		now.iterate.Samples, now.rate, now.lag, now.iterate.Sequence, now.iterate.Regime)))
}

func (v *view) paint(style, text string) string {
	if !v.color {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

// The table is what a pipe gets in place of the charts.
const tableLayout = "%7v  %-16v  %9v  %7v  %5v  %v\n"

func tableHeading() string {
	return fmt.Sprintf(tableLayout, "seconds", "stream", "samples", "error", "batch", "memory")
}

func (f frame) tableRow() string {
	return fmt.Sprintf(tableLayout, fmt.Sprintf("%.1f", f.clock.Seconds()), f.motion, f.iterate.Samples,
		fmt.Sprintf("%.4f", f.miss), f.iterate.Batch, inspect.Memory(f.iterate))
}
