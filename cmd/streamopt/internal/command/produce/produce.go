// Package produce sends the samples of a file to a topic, for the produce command.
package produce

import (
	"context"
	"errors"
	"io"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const (
	// writesPerSecond keeps a limited rate smooth without a request per sample.
	writesPerSecond = 50
	writeBytes      = 1 << 20
	loggedRefusals  = 20
)

type replayer struct {
	*config.Produce
	log     *zap.Logger
	client  *kafkaconn.Client
	writer  *kafkaconn.Writer
	limiter *rate.Limiter
	encoder *encoder

	buffer        []byte
	pending       []kafkaconn.Message
	sent, refused int
}

// Run returns when every sample has been acknowledged.
func Run(ctx context.Context, c *config.Produce, log *zap.Logger) error {
	source, err := settings.OpenSource(ctx, settings.Source{Input: c.Input, Log: log, Matrices: c.Matrices, NoResume: true}, ingest.State{})
	if err != nil {
		return err
	}
	defer source.Close()
	r := &replayer{Produce: c, log: log}
	if c.Rate > 0 {
		r.limiter = rate.NewLimiter(rate.Limit(c.Rate), max(int(c.Rate/writesPerSecond), 1))
	}
	r.client, err = kafkaconn.Connect(ctx, settings.Cluster(c.Cluster), log)
	if err != nil {
		return err
	}
	defer r.client.Close()

	err = r.replay(ctx, source)
	if r.sent > 0 {
		log.Info("produced", zap.String("topic", c.Topic), zap.Int("samples", r.sent), zap.Int("refused", r.refused))
	} else if err == nil {
		err = errors.New("the input holds no usable sample")
	}
	return err
}

func (r *replayer) replay(ctx context.Context, source *ingest.Source) error {
	for {
		block, err := source.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		for i := range block.Items {
			r.add(&block.Items[i], source.Schema())
			if len(r.buffer) >= writeBytes || i+1 == len(block.Items) || (r.limiter != nil && len(r.pending) == r.limiter.Burst()) {
				if err := r.flush(ctx); err != nil {
					return err
				}
			}
		}
	}
}

func (r *replayer) add(item *ingest.Item, schema *ingest.Schema) {
	if item.Refusal != nil {
		r.refuse(item, item.Refusal)
		return
	}
	if r.encoder == nil {
		r.encoder = newEncoder(r.Encoding, schema)
	}
	extended, err := r.encoder.append(r.buffer, item.Sample)
	if err != nil {
		r.refuse(item, err)
		return
	}
	message := kafkaconn.Message{Value: extended[len(r.buffer):]}
	if r.Key != "" {
		message.Key = []byte(r.Key)
	}
	r.buffer, r.pending = extended, append(r.pending, message)
}

func (r *replayer) refuse(item *ingest.Item, why error) {
	r.refused++
	if r.refused <= loggedRefusals {
		r.log.Warn("skipping a record", zap.Stringer("at", item.Record.Place), zap.Error(why))
	} else if r.refused == loggedRefusals+1 {
		r.log.Warn("further skipped records are only counted")
	}
}

func (r *replayer) flush(ctx context.Context) (err error) {
	if len(r.pending) == 0 {
		return nil
	}
	// The topic is created only now, so that a wrong file leaves nothing behind.
	if r.writer == nil {
		r.writer, err = r.client.NewWriter(ctx, r.Topic, &kafkaconn.TopicSpec{Partitions: r.Partitions})
		if err != nil {
			return err
		}
	}
	if r.limiter != nil {
		if err := r.limiter.WaitN(ctx, len(r.pending)); err != nil {
			return err
		}
	}
	if err := r.writer.Write(ctx, r.pending...); err != nil {
		return err
	}
	r.sent += len(r.pending)
	r.buffer, r.pending = r.buffer[:0], r.pending[:0]
	return nil
}
