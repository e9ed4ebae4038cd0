package score

import (
	"context"
	"fmt"
	"io"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// maxPendingBytes bounds the scores held back, since a filled-in sample can
// be far larger than its sparse record.
const maxPendingBytes = 4 << 20

// output gathers scores and writes them to a topic or a stream.
type output struct {
	to      scoring.Output
	pending []kafkaconn.Message
	bytes   int
}

func openOutput(ctx context.Context, client *kafkaconn.Client, topic string, stdout io.Writer, dim int) (*output, error) {
	o := new(output)
	if topic == "" {
		o.to.OpenStream(stdout)
	}
	return o, o.to.OpenTopic(ctx, client, topic, dim)
}

func (o *output) add(ctx context.Context, message kafkaconn.Message) error {
	o.pending = append(o.pending, message)
	o.bytes += len(message.Value)
	if o.bytes < maxPendingBytes {
		return nil
	}
	return o.flush(ctx)
}

func (o *output) flush(ctx context.Context) error {
	if err := o.to.Write(ctx, o.pending, false); err != nil {
		return fmt.Errorf("writing scores: %w", err)
	}
	o.pending, o.bytes = o.pending[:0], 0
	return nil
}
