package scoring

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// longestLine is more than a score takes beside the longest key of a Kafka record.
const longestLine = 8 << 20

// An Output takes JSON messages to a topic, to a stream of lines, to both, or, as
// the zero value does, nowhere. Once open, it is safe for concurrent use.
type Output struct {
	topic *kafkaconn.Writer

	mu     sync.Mutex
	stream io.Writer
	// file is the stream if the Output opened it, and regular says that it can be synced.
	file    *os.File
	regular bool
	lines   []byte
}

// OpenTopic adds a topic, unless its name is empty. A missing one is created to
// take that many filled-in values, beside a key of Kafka's usual greatest size.
func (o *Output) OpenTopic(ctx context.Context, client *kafkaconn.Client, name string, values int) (err error) {
	const bytesPerValue, usualRecordBytes = 25, 1 << 20
	if name != "" {
		o.topic, err = client.NewWriter(ctx, name, &kafkaconn.TopicSpec{MaxRecordBytes: usualRecordBytes + bytesPerValue*values})
	}
	return err
}

// OpenStream adds a stream, which Close leaves open.
func (o *Output) OpenStream(stream io.Writer) { o.stream = stream }

// OpenFile adds a file to append to, unless path is empty; "-" is standard output. It
// refuses one of the others, and one whose last line is not an object with the given field.
func (o *Output) OpenFile(path, field string, others ...string) (err error) {
	switch path {
	case "":
		return nil
	case "-":
		o.OpenStream(os.Stdout)
		return nil
	}
	o.file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	info, err := o.file.Stat()
	if err != nil {
		return err
	}
	o.stream, o.regular = o.file, info.Mode().IsRegular()
	if !o.regular {
		return nil
	}
	for _, other := range others {
		if otherInfo, err := os.Stat(other); err == nil && os.SameFile(info, otherInfo) {
			return fmt.Errorf("this run has another use for %s", path)
		}
	}
	return trimUnfinished(path, info.Size(), field)
}

// trimUnfinished removes what a crash or a full disk left of a last line. No
// checkpoint has passed its sample, so it will be written again.
func trimUnfinished(path string, size int64, field string) error {
	in, err := os.Open(path)
	if err != nil {
		return err
	}
	defer in.Close()
	tail := make([]byte, min(size, longestLine))
	if _, err := in.ReadAt(tail, size-int64(len(tail))); err != nil {
		return err
	}
	cut := bytes.LastIndexByte(tail, '\n') + 1
	whole, unfinished := bytes.TrimSpace(tail[:cut]), bytes.Trim(tail[cut:], "\x00") // a power cut can leave zeros
	// A lone line that is valid JSON is judged as a whole one, since it may be another program's.
	if len(whole) == 0 && json.Valid(unfinished) {
		whole = unfinished
	}
	var last map[string]json.RawMessage
	_ = json.Unmarshal(whole[bytes.LastIndexByte(whole, '\n')+1:], &last) // a failure leaves the field out
	if len(whole) > 0 && last[field] == nil || len(unfinished) > 0 && unfinished[0] != '{' {
		return fmt.Errorf("%s holds something else, and is left as it is", path)
	}
	if cut == len(tail) {
		return nil
	}
	return os.Truncate(path, size-int64(len(tail)-cut))
}

// Write returns when the topic has the messages, and the stream their values. With
// durable, a file has them on disk.
func (o *Output) Write(ctx context.Context, messages []kafkaconn.Message, durable bool) error {
	if len(messages) == 0 {
		return nil
	}
	if o.stream != nil {
		if err := o.writeLines(messages, durable); err != nil {
			return err
		}
	}
	if o.topic == nil {
		return nil
	}
	return o.topic.Write(ctx, messages...)
}

func (o *Output) writeLines(messages []kafkaconn.Message, durable bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.lines = o.lines[:0]
	for _, message := range messages {
		o.lines = append(append(o.lines, message.Value...), '\n')
	}
	n, err := o.stream.Write(o.lines)
	switch {
	case !o.regular:
		return err
	case err != nil: // another writer must not go on from half a line
		end, seekErr := o.file.Seek(0, io.SeekEnd)
		if seekErr != nil {
			return errors.Join(err, seekErr)
		}
		return errors.Join(err, o.file.Truncate(end-int64(n)))
	case durable:
		return o.file.Sync()
	default:
		return nil
	}
}

// Health returns why writing to the topic is being retried, or nil.
func (o *Output) Health() error {
	if o.topic == nil {
		return nil
	}
	return o.topic.Health()
}

// Close closes the file.
func (o *Output) Close() error {
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}
