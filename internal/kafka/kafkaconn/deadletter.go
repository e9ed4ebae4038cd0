package kafkaconn

import (
	"context"
	"slices"
	"strconv"
	"strings"
)

// The headers that a dead letter carries after its own.
const (
	ReasonHeader = "streamopt-reason"
	ErrorHeader  = "streamopt-error"
	SourceHeader = "streamopt-source"
	// TruncatedHeader holds the value's full size, when it had to be cut to fit.
	TruncatedHeader = "streamopt-truncated-from"
)

const (
	deadLetterBytes = 64 << 20
	// defaultRecordBytes is Kafka's default max.message.bytes.
	defaultRecordBytes = 1<<20 + logOverhead
	maxNoteBytes       = 1024
)

// DeadLetter is a refused record.
type DeadLetter struct {
	Key, Value []byte
	Headers    []Header
	// Reason is the short name of the cause, as in the metrics.
	Reason string
	// Error says what was wrong, and Source where the record came from.
	Error, Source string
}

// DeadLetters keeps refused records in a topic.
type DeadLetters struct{ *Writer }

// NewDeadLetters prepares to write to a topic, creating it if it is missing.
func (c *Client) NewDeadLetters(ctx context.Context, topic string) (*DeadLetters, error) {
	writer, err := c.NewWriter(ctx, topic, &TopicSpec{MaxRecordBytes: deadLetterBytes})
	if err != nil {
		return nil, err
	}
	return &DeadLetters{writer}, nil
}

// Write returns when the letters are stored. Call it before saving a position
// past them, so that a crash repeats a letter and never loses one.
func (d *DeadLetters) Write(ctx context.Context, letters ...DeadLetter) error {
	limit := d.Limit()
	if limit == 0 {
		limit = defaultRecordBytes
	}
	messages := make([]Message, len(letters))
	for i, letter := range letters {
		messages[i] = letter.message(limit)
	}
	return d.Writer.Write(ctx, messages...)
}

// message cuts a letter down to limit, because one oversized record must not
// stop the daemon at the same offset on every start.
func (l DeadLetter) message(limit int) Message {
	notes := []Header{note(ReasonHeader, l.Reason), note(ErrorHeader, l.Error), note(SourceHeader, l.Source)}
	message := Message{Key: l.Key, Value: l.Value, Headers: slices.Concat(l.Headers, notes)}
	if message.Size() <= limit {
		return message
	}
	message = Message{
		Key:     l.Key[:min(len(l.Key), maxNoteBytes)],
		Headers: append(notes, note(TruncatedHeader, strconv.Itoa(len(l.Value)))),
	}
	message.Value = l.Value[:min(len(l.Value), max(limit-message.Size(), 0))]
	return message
}

func note(name, text string) Header {
	return Header{Key: name, Value: []byte(strings.ToValidUTF8(text[:min(len(text), maxNoteBytes)], "\uFFFD"))}
}
