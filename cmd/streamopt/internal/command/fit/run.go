package fit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/trace"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/sink"
)

// Run fits and publishes one iterate. Stopped once the file is read, it publishes what it has.
func Run(ctx context.Context, c *config.Fit, log *zap.Logger) (err error) {
	spec, err := settings.Model(c.Model)
	if err != nil {
		return err
	}
	// Both files are opened first, so that a wrong path does not cost the work.
	out := sink.NewStream(os.Stdout)
	if c.Output != "" && c.Output != "-" {
		if out, err = sink.NewFile(c.Output); err != nil {
			return err
		}
	}
	defer func() { err = errors.Join(err, out.Close()) }()
	epochs, err := trace.Open(c.Trace, false, log, c.Input.File, c.Output)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, epochs.Close()) }()
	loaded, err := Load(ctx, c.Input, spec, false, log)
	if err != nil {
		return err
	}

	n := loaded.Model.Dataset().Len()
	bar := &bar{out: os.Stderr, terminal: logging.IsTerminal(os.Stderr), samples: n}
	it, result, err := loaded.Model.Fit(ctx, online.FitOptions{Restart: c.Restart, MaxPasses: c.MaxPasses, Observe: func(p online.Progress) {
		bar.show(p, time.Now())
		if p.Epoch.Epoch > 0 {
			epochs.Write(p.Epoch)
		}
	}})
	bar.erase()
	if err != nil {
		return err
	}
	report(ctx, result, n, log)
	it.Name, it.Time, it.Sequence, it.Rejected, it.Features = c.Name, time.Now().UTC(), 1, loaded.Rejected, loaded.Features
	it.SetAside = iterate.SetAside(loaded.SetAside)
	return out.Publish(context.WithoutCancel(ctx), it)
}

func report(ctx context.Context, r *online.Result, n int, log *zap.Logger) {
	passes := func(ifo uint64) float64 { return math.Round(10*float64(ifo)/float64(n)) / 10 }
	fields := []zap.Field{zap.Int("samples", n), zap.Float64("passes", passes(r.Epoch.IFO))}
	if r.FinishIFO > 0 {
		fields = append(fields, zap.Float64("finishing_passes", passes(r.FinishIFO)))
	}
	if r.Converged {
		log.Info("converged", fields...)
		return
	}
	cause := "the passes ran out (raise --max-passes, or leave --algorithm and --step to their defaults)"
	if ctx.Err() != nil {
		cause = "it was interrupted"
	}
	log.Warn(fmt.Sprintf("stopped short of convergence because %s: the gradient is still %.2g times its target", cause, r.Remaining), fields...)
}
