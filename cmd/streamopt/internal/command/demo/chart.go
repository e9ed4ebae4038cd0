package demo

import (
	"math"
	"slices"
	"strings"
)

// A chart plots one quantity over time, as bars on a logarithmic scale.
type chart struct {
	title       string
	color       string
	low, high   float64
	bottom, top string // the labels of low and high
	value       func(frame) float64
	caption     func(frame) string
}

// eighths holds a cell filled from the bottom, from empty to full.
var eighths = []rune(" ▁▂▃▄▅▆▇█")

// bars returns the plot's rows, top first, with a column for each frame.
func (c chart) bars(frames []frame, height int) []string {
	full := len(eighths) - 1
	rows := make([]string, height)
	for row := range rows {
		var b strings.Builder
		for _, f := range frames {
			share := math.Log(max(c.value(f), c.low)/c.low) / math.Log(c.high/c.low)
			filled := max(1, int(math.Round(min(share, 1)*float64(height*full))))
			b.WriteRune(eighths[min(max(filled-row*full, 0), full)])
		}
		rows[row] = b.String()
	}
	slices.Reverse(rows)
	return rows
}

// timeline names each motion above the columns that it lasted for.
func timeline(frames []frame) string {
	var b strings.Builder
	for len(frames) > 0 {
		length := 1
		for length < len(frames) && frames[length].motion == frames[0].motion {
			length++
		}
		label := []rune("│" + frames[0].motion + strings.Repeat(" ", length))
		b.WriteString(string(label[:length]))
		frames = frames[length:]
	}
	return b.String()
}
