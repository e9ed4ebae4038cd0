package compare

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// table lays out the work and the time to each accuracy.
func (r *report) table() string {
	var b strings.Builder
	fmt.Fprintln(&b, r.title)
	fmt.Fprintln(&b, "The gap is the loss above the optimum, as a share of that at the start. A dash is a gap not reached.")
	if r.seeds > 1 {
		fmt.Fprintf(&b, "Median (least..most) of %d seeds.\n", r.seeds)
	}
	r.section(&b, "Gradient evaluations per sample to reach a gap of", func(m measurement) float64 { return m.passes },
		"final gap", func(e entry) string { return gapText(median(e.each((*curve).finalGap))) })
	r.section(&b, "Seconds to reach a gap of", func(m measurement) float64 { return m.seconds },
		"parameters", func(e entry) string { return e.setting.flags() })
	return b.String()
}

// section has a column per accuracy, and then one of notes.
func (r *report) section(out io.Writer, heading string, spent func(measurement) float64, notes string, note func(entry) string) {
	fmt.Fprintf(out, "\n%s\n", heading)
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "algorithm")
	for _, accuracy := range r.accuracies {
		fmt.Fprintf(w, "\t%s", scientific(accuracy, -1))
	}
	fmt.Fprintf(w, "\t%s\n", notes)
	for _, e := range r.entries {
		fmt.Fprint(w, e.setting.algorithm)
		for _, accuracy := range r.accuracies {
			fmt.Fprintf(w, "\t%s", cell(e.each(func(c *curve) float64 { return spent(c.reach(accuracy)) })))
		}
		fmt.Fprintf(w, "\t%s\n", note(e))
	}
	_ = w.Flush() // out is in memory
}

// each returns a figure of every seed's run, in increasing order.
func (e entry) each(figure func(*curve) float64) []float64 {
	figures := make([]float64, len(e.curves))
	for i, c := range e.curves {
		figures[i] = figure(c)
	}
	slices.Sort(figures)
	return figures
}

func median(sorted []float64) float64 { return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2 }

// cell shows the median, and the range unless its ends look alike.
func cell(sorted []float64) string {
	least, most := amount(sorted[0]), amount(sorted[len(sorted)-1])
	if least == most {
		return least
	}
	return fmt.Sprintf("%s (%s..%s)", amount(median(sorted)), least, most)
}

// amount has two significant digits or more, and no exponent.
func amount(v float64) string {
	if math.IsInf(v, 1) {
		return "-"
	}
	return strconv.FormatFloat(v, 'f', max(1-int(math.Floor(math.Log10(1.005*max(v, 1e-6)))), 0), 64)
}

func gapText(gap float64) string {
	if math.IsInf(gap, 1) {
		return "diverged"
	}
	return scientific(gap, 1)
}

// scientific writes 1e-2 where strconv has 1e-02.
func scientific(v float64, decimals int) string {
	return strings.NewReplacer("e+00", "", "e-0", "e-", "e+0", "e", "e+", "e").Replace(strconv.FormatFloat(v, 'e', decimals, 64))
}

// trace writes every measurement as a JSON line.
func (r *report) trace(out io.Writer) error {
	type line struct {
		Algorithm string  `json:"algorithm"`
		Seed      uint64  `json:"seed"`
		IFO       uint64  `json:"ifo"`
		Seconds   float64 `json:"seconds"`
		Batch     int     `json:"batch"`
		Loss      float64 `json:"loss"`
		Gap       float64 `json:"gap"`
		GradNorm  float64 `json:"grad_norm"`
	}
	encoder := json.NewEncoder(out)
	for _, e := range r.entries {
		for _, c := range e.curves {
			for _, m := range c.points {
				if err := encoder.Encode(line{e.setting.algorithm.String(), c.seed, m.ifo, m.seconds, m.batch, m.loss, c.gap(m), m.gradNorm}); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
