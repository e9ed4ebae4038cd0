// Package score applies published iterates to a file or a topic of samples.
//
// From a topic, its place is kept as a consumer group's offsets. They are
// committed after the scores they cover are written, so a crash can repeat a
// score and cannot lose one.
package score

import (
	"context"
	"errors"
	"io"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// Run scores samples until they or ctx end.
func Run(ctx context.Context, c *config.Score, stdout io.Writer, log *zap.Logger) error {
	model, err := openModel(ctx, c, log)
	if err != nil {
		return err
	}
	defer model.close()

	var client *kafkaconn.Client
	if c.Input.Topic != "" || c.ScoreTopic != "" {
		if client, err = kafkaconn.Connect(ctx, settings.Cluster(c.Cluster), log); err != nil {
			return err
		}
		defer client.Close()
	}
	mark, from, err := openBookmark(ctx, client, c, model.name(), log)
	if err != nil {
		return err
	}
	defer mark.close(ctx)

	spec := settings.Source{
		Input: c.Input, Cluster: c.Cluster, Log: log, NoResume: c.Input.Topic == "",
		Features: model.first.Features, Dim: sampleWidth(model.first), Matrices: takesMatrices(model.first),
		Completion: model.first.Problem == iterate.Completion,
	}
	if len(from.Offsets) > 0 {
		from.Schema = headedSchema(ctx, spec)
	}
	source, err := settings.OpenSource(ctx, spec, from)
	if err != nil {
		return err
	}
	defer source.Close()
	out, err := openOutput(ctx, client, c.ScoreTopic, stdout, model.first.Dim)
	if err != nil {
		return err
	}

	s := newScorer(model, source, out, log)
	err = pump(ctx, s, mark)
	s.logTotals()
	if errors.Is(err, io.EOF) {
		return s.failure()
	}
	return err
}

func pump(ctx context.Context, s *scorer, mark bookmark) error {
	for {
		mark.set(s.resumeAt())
		block, err := s.source.Next(ctx)
		if err != nil {
			return err
		}
		if err := s.scoreAll(ctx, block.Items); err != nil {
			return err
		}
	}
}
