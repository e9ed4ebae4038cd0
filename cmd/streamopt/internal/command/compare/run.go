// Package compare is the compare command: it runs several algorithms on one
// finite sum from the same start, and reports what each spends on each accuracy.
package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/online"
)

// An entry is one algorithm's part in the report.
type entry struct {
	setting setting
	// curves has a run for each seed.
	curves []*curve
}

// A report is all that the table, the plot and the trace show.
type report struct {
	title      string
	accuracies []float64
	seeds      int
	entries    []entry
}

// Run prints the table to out and writes the files. Interrupted, it reports
// the algorithms that have finished.
func Run(ctx context.Context, c *config.Compare, out io.Writer, log *zap.Logger) error {
	// A wrong path must not cost the work.
	if err := errors.Join(checkWritable("--plot", c.Plot, c.Input.File), checkWritable("--trace", c.Trace, c.Input.File)); err != nil {
		return err
	}
	spec, err := settings.Model(c.Model)
	if err != nil {
		return err
	}
	samples, err := load(ctx, c, spec, log)
	if err != nil {
		return err
	}
	a := &arena{data: samples.Dataset(), given: spec.Parameters, accuracies: c.Accuracies, maxPasses: c.MaxPasses, log: log, now: time.Now}
	best, err := a.findOptimum(ctx, spec)
	if err != nil {
		return err
	}
	r := &report{title: logging.Printable(c.Name) + ": " + describe(spec.Problem, best), accuracies: c.Accuracies, seeds: c.Seeds}
	s, err := newSearch(ctx, a, c.StepDecay)
	if err != nil {
		return err
	}
	for _, name := range c.Algorithms {
		e, err := s.enter(ctx, name, c.Seeds)
		if ctx.Err() != nil && len(r.entries) > 0 {
			log.Warn("interrupted: reporting the algorithms that have finished")
			break
		}
		if err != nil {
			return err
		}
		r.entries = append(r.entries, e)
	}
	return r.write(c, out, log)
}

// enter tunes an algorithm on the first seed, and runs it with the others.
func (s *search) enter(ctx context.Context, name config.Algorithm, seeds int) (entry, error) {
	algorithm, err := online.ParseAlgorithm(string(name))
	if err != nil {
		return entry{}, err
	}
	best, err := s.tune(ctx, algorithm)
	if err != nil {
		return entry{}, err
	}
	e := entry{setting: best.setting}
	for i := range uint64(seeds) {
		c := best.curve
		if i > 0 || c == nil || c.maxPasses < s.maxPasses {
			if c, err = s.run(ctx, best.setting, s.given.Seed+i, s.maxPasses, nil); err != nil {
				return entry{}, err
			}
		}
		e.curves = append(e.curves, c)
	}
	s.log.Info("measured "+algorithm.String(), zap.String("parameters", best.flags()))
	return e, nil
}

func (r *report) write(c *config.Compare, out io.Writer, log *zap.Logger) error {
	if _, err := io.WriteString(out, r.table()); err != nil {
		return err
	}
	if c.Trace != "" {
		if err := writeFile(c.Trace, r.trace); err != nil {
			return fmt.Errorf("--trace: %w", err)
		}
	}
	if c.Plot != "" {
		if err := writeFile(c.Plot, func(w io.Writer) error { return r.plot(w, filepath.Ext(c.Plot)) }); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
		log.Info("drew the plot", zap.String("file", c.Plot))
	}
	return nil
}

// checkWritable leaves the file as it finds it.
func checkWritable(flag, path, input string) error {
	if path == "" {
		return nil
	}
	existing, absent := os.Stat(path)
	if samples, err := os.Stat(input); absent == nil && err == nil && os.SameFile(existing, samples) {
		return fmt.Errorf("%s would overwrite --input", flag)
	}
	if absent == nil && existing.Mode()&os.ModeNamedPipe != 0 { // closing it would end its reader
		return nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	if err := f.Close(); err != nil || absent == nil {
		return err
	}
	return os.Remove(path)
}

func writeFile(path string, write func(io.Writer) error) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}
