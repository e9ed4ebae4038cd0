// Package fit is the fit command: it loads a whole file and optimises over it.
package fit

import (
	"context"
	"errors"
	"fmt"
	"io"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/problem"
)

// loggedRefusals is how many refusals of each reason are logged one by one.
const loggedRefusals = 10

// Loaded is a file in memory.
type Loaded struct {
	Model    *model.Finite
	Features []string
	Rejected uint64
	SetAside ingest.Counts

	firstRefusal string
	byReason     map[ingest.Reason]int
	unlogged     int
}

// Load reads every usable sample of a file. paper is as for model.NewFinite.
func Load(ctx context.Context, in config.Input, spec model.Spec, paper bool, log *zap.Logger) (*Loaded, error) {
	matrices := spec.Problem == iterate.Karcher && spec.CovarianceWindow == 0
	source, err := settings.OpenSource(ctx, settings.Source{
		Input: in, Log: log, Matrices: matrices, Completion: spec.Problem == iterate.Completion, NoResume: true, AnyOrder: true,
	}, ingest.State{})
	if err != nil {
		return nil, err
	}
	defer source.Close()
	l := &Loaded{byReason: map[ingest.Reason]int{}}
	for {
		block, err := source.Next(ctx)
		if errors.Is(err, io.EOF) {
			l.SetAside = source.Counts()
			return l, l.finish(spec, log)
		}
		if err != nil {
			return nil, err
		}
		if schema := source.Schema(); l.Model == nil && schema != nil {
			l.Model, err = model.NewFinite(spec, schema.Dim, paper)
			if err != nil {
				return nil, err
			}
			l.Features = schema.Features
		}
		for i := range block.Items {
			l.add(&block.Items[i], log)
		}
	}
}

func (l *Loaded) add(item *ingest.Item, log *zap.Logger) {
	var err error
	var reason ingest.Reason // empty for the model's own
	if item.Refusal != nil {
		err, reason = item.Refusal, item.Refusal.Reason
	} else if err = l.Model.Add(problem.Sample(item.Sample)); err == nil {
		return
	}
	l.Rejected++
	if l.Rejected == 1 {
		l.firstRefusal = fmt.Sprintf("%v: %v", item.Record.Place, err)
	}
	l.byReason[reason]++
	if l.byReason[reason] > loggedRefusals {
		l.unlogged++
		return
	}
	log.Warn("skipped a record", zap.Stringer("place", item.Record.Place), zap.String("cause", err.Error()))
}

// finish reports what was not logged, and fails if no sample could be used.
func (l *Loaded) finish(spec model.Spec, log *zap.Logger) error {
	if l.unlogged > 0 {
		log.Warn("skipped more records, too many to log each", zap.Int("count", l.unlogged))
	}
	switch {
	case l.Model != nil && l.Model.Dataset().Len() > 0:
		return nil
	case l.Rejected > 0:
		return fmt.Errorf("no sample could be used; the first of %d refused was at %s", l.Rejected, l.firstRefusal)
	case l.Model != nil && spec.CovarianceWindow > 0:
		return fmt.Errorf("the input is shorter than one covariance window of %d samples", spec.CovarianceWindow)
	default:
		return errors.New("the input holds no samples")
	}
}
