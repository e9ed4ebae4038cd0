package main

import (
	"context"
	"encoding/binary"
	"math"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

// encoding is a binary record format, named by the bytes in a number.
type encoding int

const (
	float32s encoding = 4
	float64s encoding = 8
)

// stream yields records near a slowly turning subspace.
type stream struct {
	drift    *synth.Drift
	encoding encoding
}

func newStream(e encoding) stream {
	drift := synth.NewDrift(dim, rank, 1)
	drift.Speed = 1e-6
	return stream{drift, e}
}

func (s stream) take(n int) []kafkaconn.Message {
	messages := make([]kafkaconn.Message, n)
	for i, sample := range s.drift.Take(n) {
		value := make([]byte, 0, dim*int(s.encoding))
		for _, x := range sample {
			if s.encoding == float32s {
				value = binary.LittleEndian.AppendUint32(value, math.Float32bits(float32(x)))
			} else {
				value = binary.LittleEndian.AppendUint64(value, math.Float64bits(x))
			}
		}
		messages[i].Value = value
	}
	return messages
}

// fill writes n records to a new topic.
func (b *bench) fill(ctx context.Context, s stream, partitions, n int) (topic string, writer *kafkaconn.Writer, err error) {
	const chunk = 10_000
	topic = b.name()
	writer, err = b.client.NewWriter(ctx, topic, &kafkaconn.TopicSpec{Partitions: partitions})
	for ; n > 0 && err == nil; n -= chunk {
		err = writer.Write(ctx, s.take(min(n, chunk))...)
	}
	return topic, writer, err
}

// prime is fill, and gives every partition of the topic a checkpoint.
func (b *bench) prime(ctx context.Context, s stream, partitions, n int) (string, *kafkaconn.Writer, error) {
	topic, writer, err := b.fill(ctx, s, partitions, n)
	if err != nil {
		return "", nil, err
	}
	in, err := b.start(ctx, topic, "--stop-at-end")
	if err == nil {
		_, err = in.wait()
	}
	return topic, writer, err
}
