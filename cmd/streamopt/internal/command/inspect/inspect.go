// Package inspect prints a checkpoint, or the start of an input, for people or as JSON.
package inspect

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// Run prints what c names: as text on a terminal, and otherwise as JSON.
func Run(ctx context.Context, c *config.Inspect, out *os.File, log *zap.Logger) error {
	var report interface{ WriteText(io.Writer) error }
	var err error
	if meansInput(c) {
		report, err = readInput(ctx, c, log)
	} else {
		report, err = readCheckpoint(ctx, c, log)
	}
	if err != nil {
		return err
	}
	if c.JSON || !logging.IsTerminal(out) {
		return json.NewEncoder(out).Encode(report)
	}
	return report.WriteText(out)
}

func readCheckpoint(ctx context.Context, c *config.Inspect, log *zap.Logger) (*Report, error) {
	read := readDisk
	if c.CheckpointTopic != "" {
		read = readTopic
	} else if c.CheckpointDir == "" && c.Input.Topic != "" && len(c.Cluster.Brokers) > 0 {
		log.Info("this is the checkpoint of the topic's model; --records shows the topic itself")
	}
	report, err := read(ctx, c, log)
	if err == nil && report.Key != c.Key {
		return nil, errNoFleet
	}
	return report, err
}

// readDisk describes a checkpoint file, or the newest sound one in a directory.
func readDisk(ctx context.Context, c *config.Inspect, log *zap.Logger) (*Report, error) {
	path, err := settings.CheckpointDir(c.CheckpointDir, c.Name)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("there is no checkpoint to inspect: %w", err)
	}
	dir := path
	if filepath.Base(path) == fleetstore.FileName {
		dir = filepath.Dir(path)
	}
	if fleet := fleetstore.InDirectory(dir); fleet.Exists() {
		return readFleet(ctx, fleet, c.Key)
	}
	var loaded checkpoint.Loaded
	if info.IsDir() {
		loaded, err = checkpoint.ReadDir(path)
	} else {
		loaded.Checkpoint, err = checkpoint.ReadFile(path)
		if err != nil && !strings.HasSuffix(path, ".ckpt") {
			err = fmt.Errorf("%w; to look at a file of samples, put --input before it", err)
		}
	}
	if err != nil {
		return nil, err
	}
	for _, damage := range loaded.Damaged {
		log.Warn("passing over a damaged checkpoint", zap.Error(damage))
	}
	if loaded.Checkpoint == nil {
		return nil, fmt.Errorf("%s holds no checkpoint", path)
	}
	return NewReport(loaded.Checkpoint)
}

// Report is what inspect says of a checkpoint. Its JSON is part of the
// command's interface, unlike the source's own state, which is left out.
type Report struct {
	Name     string    `json:"name"`
	Time     time.Time `json:"time"`
	Sequence uint64    `json:"sequence"`
	Samples  uint64    `json:"samples"`
	Rejected uint64    `json:"rejected"`

	Topic   string          `json:"topic,omitempty"`
	Offsets map[int32]int64 `json:"offsets,omitempty"`
	// Line is the next line or row of a file.
	Line   int64         `json:"line,omitempty"`
	Format ingest.Format `json:"format,omitempty"`

	// Partitions is set for the merged state of a group.
	Partitions []Partition `json:"partitions,omitempty"`

	Fleet

	ModelBytes int             `json:"model_bytes"`
	Iterate    json.RawMessage `json:"iterate"`

	iterate *iterate.Iterate
}

// NewReport describes c.
func NewReport(c *checkpoint.Checkpoint) (*Report, error) {
	var source ingest.State
	err := json.Unmarshal(c.Source, &source)
	if err != nil {
		return nil, fmt.Errorf("cannot read the checkpoint's place in its source: %w", err)
	}
	r := &Report{
		Name: c.Name, Time: c.Time, Sequence: c.Sequence, Samples: c.Samples, Rejected: c.Rejected,
		Topic: source.Topic, Offsets: source.Offsets, ModelBytes: len(c.Model), iterate: c.Iterate,
	}
	if source.File != nil {
		r.Line = source.File.Line
	}
	if source.Schema != nil {
		r.Format = source.Schema.Format
	}
	if c.Iterate != nil {
		r.Iterate, err = c.Iterate.Encode()
	}
	return r, err
}

// WriteText writes a summary that fits a terminal.
func (r *Report) WriteText(w io.Writer) error {
	var b strings.Builder
	row := func(label, value string) { fmt.Fprintf(&b, "%-11s%s\n", label, logging.Printable(value)) }

	row("name", r.Name)
	r.writeKeys(row)
	row("saved", fmt.Sprintf("%s, sequence %d", r.Time.Local().Format(time.DateTime+" MST"), r.Sequence))
	row("samples", fmt.Sprintf("%d accepted, %d refused", r.Samples, r.Rejected))
	row("resumes", r.place())
	if it := r.iterate; it != nil {
		row("model", fmt.Sprintf("%s by %s, dimension %d, rank %d, %d bytes", it.Problem, it.Algorithm, it.Dim, it.Rank, r.ModelBytes))
		row("optimiser", fmt.Sprintf("epoch %d, batch %d, gradient norm %.3g, loss %.4g", it.Epoch, it.Batch, it.GradNorm, it.Loss))
		row("memory", Memory(it))
		if len(it.Features) > 0 {
			row("features", abridge(it.Features))
		}
		if len(it.ExplainedVarianceRatio) > 0 {
			row("explained", abridge(percentages(it.ExplainedVarianceRatio)))
		}
	}
	writePartitions(&b, r.Partitions)
	_, err := io.WriteString(w, b.String())
	return err
}

func (r *Report) place() string {
	if r.Topic == "" {
		return fmt.Sprintf("at line %d of a %s file", r.Line, r.Format)
	}
	var offsets []string
	for _, partition := range slices.Sorted(maps.Keys(r.Offsets)) {
		offsets = append(offsets, fmt.Sprintf("%d:%d", partition, r.Offsets[partition]))
	}
	return "topic " + r.Topic + " at partition:offset " + abridge(offsets)
}

func percentages(ratios []float64) []string {
	texts := make([]string, len(ratios))
	for i, ratio := range ratios {
		texts[i] = fmt.Sprintf("%.1f%%", 100*ratio)
	}
	return texts
}

func abridge(items []string) string {
	const shown = 8
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
}

// Memory says in words what an iterate remembers.
func Memory(it *iterate.Iterate) string {
	switch {
	case it.HalfLife == nil && it.Regime > 0:
		return "everything since the last change of regime"
	case it.HalfLife == nil:
		return "everything"
	case *it.HalfLife == 0:
		return "the last batch only"
	default:
		return fmt.Sprintf("half-life of %.0f samples", *it.HalfLife)
	}
}
