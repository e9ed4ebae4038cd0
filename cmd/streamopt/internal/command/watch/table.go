package watch

import (
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/iterate"
)

// rowFormat fits 80 columns, and puts the name, whose length is unknown, last.
const rowFormat = "%-8s %6s %10s %7s %9s %8s %5s %6s  %s\n"

// table prints a row per iterate, under a heading that suits its problem.
type table struct {
	out     io.Writer
	heading string
	// ranks holds each model's last, to point out a change.
	ranks map[string]int
}

func newTable(out io.Writer) *table { return &table{out: out, ranks: map[string]int{}} }

func (t *table) iterate(_ context.Context, it *iterate.Iterate) error {
	fitTitle, fit := "EXPLAINED", fmt.Sprintf("%.2f%%", 100*floats.Sum(it.ExplainedVarianceRatio))
	moved := fmt.Sprintf("%.3f°", it.Movement*180/math.Pi)
	if it.Problem == iterate.Karcher {
		fitTitle, fit, moved = "LOSS", fmt.Sprintf("%.4g", it.Loss), fmt.Sprintf("%.4f", it.Movement)
	}
	name := logging.Printable(it.Name)
	if it.RegimeChange {
		name += "  ← change of regime"
	}
	if before, seen := t.ranks[it.Name]; seen && before != it.Rank {
		name += fmt.Sprintf("  ← rank %d, was %d", it.Rank, before)
	}
	t.ranks[it.Name] = it.Rank
	text := fmt.Sprintf(rowFormat, it.Time.Local().Format(time.TimeOnly), fmt.Sprint(it.Sequence), fmt.Sprint(it.Samples),
		fmt.Sprint(it.Rejected), fit, moved, fmt.Sprint(it.Batch), memory(it.HalfLife), name)

	heading := fmt.Sprintf(rowFormat, "TIME", "SEQ", "SAMPLES", "REFUSED", fitTitle, "MOVED", "BATCH", "MEMORY", "MODEL")
	if heading != t.heading {
		t.heading, text = heading, heading+text
	}
	_, err := io.WriteString(t.out, text)
	return err
}

func (t *table) forgotten(last *iterate.Iterate) error {
	delete(t.ranks, last.Name)
	_, err := fmt.Fprintf(t.out, rowFormat, time.Now().Format(time.TimeOnly), "", "", "", "", "", "", "", logging.Printable(last.Name)+"  ← forgotten")
	return err
}

// memory spells a half-life as --memory does.
func memory(halfLife *float64) string {
	switch {
	case halfLife == nil:
		return "all"
	case *halfLife == 0:
		return "none"
	default:
		return fmt.Sprintf("%.0f", *halfLife)
	}
}
