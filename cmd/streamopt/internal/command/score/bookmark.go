package score

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// lastCommitTimeout bounds shutdown when the broker is away.
const lastCommitTimeout = 3 * time.Second

// bookmark keeps the place in a topic. For a file it does nothing.
type bookmark struct{ committer *kafkaconn.Committer }

func openBookmark(ctx context.Context, client *kafkaconn.Client, c *config.Score, model string, log *zap.Logger) (bookmark, ingest.State, error) {
	topic := c.Input.Topic
	if topic == "" {
		return bookmark{}, ingest.State{}, nil
	}
	group := cmp.Or(c.ResumeAs, "streamopt-score."+model+"."+cmp.Or(c.ScoreTopic, "stdout"))
	offsets, err := client.Committed(ctx, group, topic)
	if err != nil {
		return bookmark{}, ingest.State{}, err
	}
	if len(offsets) > 0 {
		log.Info("resuming; another --resume-as starts afresh", zap.String("group", group), zap.Any("offsets", offsets))
	}
	return bookmark{client.NewCommitter(group, topic)}, ingest.State{Topic: topic, Offsets: offsets}, nil
}

// headedSchema returns the schema of a topic that opens with a CSV header, and
// otherwise nil. Resuming past the header without it would match the columns
// by position. Errors are left for the real read to meet and report.
func headedSchema(ctx context.Context, spec settings.Source) *ingest.Schema {
	spec.Input.Start, spec.Input.StopAtEnd, spec.Log = config.Earliest, true, zap.NewNop()
	source, err := settings.OpenSource(ctx, spec, ingest.State{})
	if err != nil {
		return nil
	}
	defer source.Close()
	for source.Schema() == nil {
		if _, err := source.Next(ctx); err != nil {
			return nil
		}
	}
	if schema := source.Schema(); schema.Format == ingest.CSV && schema.Features != nil {
		return schema
	}
	return nil
}

func (b bookmark) set(offsets map[int32]int64) {
	if b.committer != nil {
		b.committer.Set(offsets)
	}
}

func (b bookmark) close(ctx context.Context) {
	if b.committer != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastCommitTimeout)
		defer cancel()
		b.committer.Close(ctx)
	}
}
