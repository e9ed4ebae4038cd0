package score

import (
	"bufio"
	"context"
	"fmt"
	"io"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const (
	// maxPendingBytes bounds the scores held back, since a filled-in sample can
	// be far larger than its sparse record.
	maxPendingBytes = 4 << 20
	// A score topic is created to take a whole filled-in sample beside a key
	// of Kafka's usual greatest size.
	bytesPerValue    = 25
	usualRecordBytes = 1 << 20
)

// output gathers scores and writes them to a topic or a stream.
type output struct {
	write   func(context.Context, ...kafkaconn.Message) error
	pending []kafkaconn.Message
	bytes   int
}

func openOutput(ctx context.Context, client *kafkaconn.Client, topic string, stdout io.Writer, dim int) (*output, error) {
	if topic == "" {
		return &output{write: writeLines(stdout)}, nil
	}
	writer, err := client.NewWriter(ctx, topic, &kafkaconn.TopicSpec{MaxRecordBytes: usualRecordBytes + bytesPerValue*dim})
	if err != nil {
		return nil, err
	}
	return &output{write: writer.Write}, nil
}

func writeLines(stream io.Writer) func(context.Context, ...kafkaconn.Message) error {
	buffered := bufio.NewWriterSize(stream, 64<<10)
	return func(_ context.Context, messages ...kafkaconn.Message) error {
		for _, message := range messages {
			// Flush reports a failure of either.
			_, _ = buffered.Write(message.Value)
			_ = buffered.WriteByte('\n')
		}
		return buffered.Flush()
	}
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
	if len(o.pending) == 0 {
		return nil
	}
	if err := o.write(ctx, o.pending...); err != nil {
		return fmt.Errorf("writing scores: %w", err)
	}
	o.pending, o.bytes = o.pending[:0], 0
	return nil
}
