package score

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
)

// backlogRecords is how far a live model must be ahead of a sample before that is more than a race.
const backlogRecords = 100

// scorer turns items into lines, and counts both.
type scorer struct {
	model  *model
	source *ingest.Source
	out    *output
	log    *zap.Logger
	// windows holds each key's unfinished covariance window. Outside a fleet the key is empty.
	windows map[string]*window

	scored, anomalies, refused int
	firstRefusal               error
	warning                    rate.Sometimes
	warnedOfBacklog            bool
}

// A window is the raw samples towards a covariance matrix, and the offsets from which they could be read again.
type window struct {
	samples [][]float64
	from    map[int32]int64
}

func newScorer(model *model, source *ingest.Source, out *output, log *zap.Logger) *scorer {
	return &scorer{
		model: model, source: source, out: out, log: log, windows: map[string]*window{},
		warning: rate.Sometimes{First: 10, Interval: 10 * time.Second},
	}
}

// scoreAll writes the scores of the source's latest block.
func (s *scorer) scoreAll(ctx context.Context, items []ingest.Item) error {
	for i := range items {
		item := &items[i]
		it, err := s.model.newest(item.Key)
		if err != nil {
			return errors.Join(err, s.out.flush(ctx))
		}
		message, err := s.score(it, item, i)
		if err != nil {
			s.refuse(item.Record.Place, err)
		} else if message.Value != nil {
			if err := s.out.add(ctx, message); err != nil {
				return err
			}
		}
	}
	return s.out.flush(ctx)
}

// resumeAt returns the offsets from which a later run would lose no score: not inside a sample or a window.
func (s *scorer) resumeAt() map[int32]int64 {
	offsets := s.source.State().ReplayOffsets()
	for _, w := range s.windows {
		for partition, offset := range w.from {
			offsets[partition] = min(offsets[partition], offset)
		}
	}
	return offsets
}

// score returns no value for a sample that leaves its window unfinished. The item is at that index in its block.
func (s *scorer) score(it *iterate.Iterate, item *ingest.Item, index int) (message kafkaconn.Message, err error) {
	var l *scoring.Line
	switch {
	case item.Refusal != nil:
		err = item.Refusal
	case it == nil:
		err = fmt.Errorf("key %q has no model", item.Key)
	case it.CovarianceWindow > 0:
		l, err = s.extendWindow(it, item, index)
	default:
		l, err = scoreSample(it, item.Sample)
	}
	if err != nil || l == nil {
		return message, err
	}
	l.Origin = scoring.OriginOf(item)
	if message, err = l.Message(); err != nil {
		return message, err
	}
	s.scored++
	if l.Anomaly {
		s.anomalies++
	}
	s.warnOfBacklog(it, l.Origin)
	return message, nil
}

// warnOfBacklog says once that a live model has already learned the samples that it is applied to.
func (s *scorer) warnOfBacklog(it *iterate.Iterate, sample scoring.Origin) {
	if s.warnedOfBacklog || s.model.subscriber == nil || sample.Partition == nil || sample.Timestamp.After(it.Time) {
		return
	}
	if ahead := it.Offsets[*sample.Partition] - *sample.Offset; ahead >= backlogRecords {
		s.warnedOfBacklog = true
		s.log.Warn("scoring a backlog against a model from its future, which hides faults and flags healthy samples; "+
			"streamopt run --score-topic judges each sample before learning it", zap.Int64("records_ahead", ahead))
	}
}

func (s *scorer) extendWindow(it *iterate.Iterate, item *ingest.Item, index int) (*scoring.Line, error) {
	if item.Indices != nil || !linalg.Finite(item.Values...) {
		return nil, errors.New("a covariance window needs dense samples with no value missing or infinite")
	}
	w := s.windows[item.Key]
	if w == nil {
		w = &window{from: s.source.StateAt(index).ReplayOffsets()}
		s.windows[item.Key] = w
	}
	w.samples = append(w.samples, slices.Clone(item.Values))
	if len(w.samples) < it.CovarianceWindow {
		return nil, nil
	}
	delete(s.windows, item.Key)
	score, err := it.ScoreWindow(w.samples)
	if err != nil {
		return nil, fmt.Errorf("the covariance of the window that ends here: %w", err)
	}
	return newLine(it, score), nil
}

func (s *scorer) refuse(place ingest.Place, cause error) {
	s.refused++
	if s.refused == 1 {
		s.firstRefusal = fmt.Errorf("%s: %w", place, cause)
	}
	s.warning.Do(func() {
		s.log.Warn("skipped a record", zap.Stringer("place", place), zap.String("cause", cause.Error()))
	})
}

func (s *scorer) logTotals() {
	left := 0
	for _, w := range s.windows {
		left += len(w.samples)
	}
	if left > 0 {
		s.log.Info("the last samples do not fill a window", zap.Int("samples", left))
	}
	s.log.Info("finished", zap.Int("scored", s.scored), zap.Int("anomalies", s.anomalies), zap.Int("refused", s.refused))
}

// failure is an error if the run met records and could use none.
func (s *scorer) failure() error {
	if s.scored == 0 && s.refused > 0 {
		return fmt.Errorf("no sample could be scored; the first of %d refusals was at %w", s.refused, s.firstRefusal)
	}
	return nil
}
