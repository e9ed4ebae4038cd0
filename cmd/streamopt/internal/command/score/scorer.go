package score

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/iterate"
)

// scorer turns items into lines, and counts both.
type scorer struct {
	out *output
	log *zap.Logger
	// window holds the raw samples towards the next covariance matrix.
	window [][]float64

	scored, anomalies, refused int
	firstRefusal               error
	warning                    rate.Sometimes
}

func newScorer(out *output, log *zap.Logger) *scorer {
	return &scorer{out: out, log: log, warning: rate.Sometimes{First: 10, Interval: 10 * time.Second}}
}

// scoreAll writes the items' scores. It returns after how many of the items a
// later run could resume, which is not inside a window, or -1 for nowhere.
func (s *scorer) scoreAll(ctx context.Context, it *iterate.Iterate, items []ingest.Item) (settled int, _ error) {
	if len(s.window) > 0 {
		settled = -1
	}
	for i := range items {
		item := &items[i]
		text, err := s.score(it, item)
		if err != nil {
			s.refuse(item.Record.Place, err)
		} else if text != nil {
			if err := s.out.add(ctx, kafkaconn.Message{Key: item.Record.Key, Time: item.Record.Time, Value: text}); err != nil {
				return 0, err
			}
		}
		if len(s.window) == 0 {
			settled = i + 1
		}
	}
	return settled, s.out.flush(ctx)
}

// score returns no text for a sample that leaves its window unfinished.
func (s *scorer) score(it *iterate.Iterate, item *ingest.Item) (text []byte, err error) {
	var l *line
	switch {
	case item.Refusal != nil:
		err = item.Refusal
	case it.CovarianceWindow > 0:
		l, err = s.extendWindow(it, item.Sample)
	default:
		l, err = scoreSample(it, item.Sample)
	}
	if err != nil || l == nil {
		return nil, err
	}
	l.origin = newOrigin(item)
	if text, err = json.Marshal(l); err != nil {
		return nil, err
	}
	s.scored++
	if l.Anomaly {
		s.anomalies++
	}
	return text, nil
}

func (s *scorer) extendWindow(it *iterate.Iterate, sample ingest.Sample) (*line, error) {
	if sample.Indices != nil || !linalg.Finite(sample.Values...) {
		return nil, errors.New("a covariance window needs dense samples with no value missing or infinite")
	}
	s.window = append(s.window, slices.Clone(sample.Values))
	if len(s.window) < it.CovarianceWindow {
		return nil, nil
	}
	score, err := it.ScoreWindow(s.window)
	s.window = s.window[:0]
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
	if len(s.window) > 0 {
		s.log.Info("the last samples do not fill a window", zap.Int("samples", len(s.window)))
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
