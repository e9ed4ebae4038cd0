package kafkaconn

import (
	"context"
	"errors"
	"time"
)

// availablePatience is how long AvailableSpans waits for a silent leader.
const availablePatience = 2 * time.Second

// AvailableSpans is Spans without the waiting: it leaves out each partition
// whose leader does not answer just now, and all of a missing topic.
func (c *Client) AvailableSpans(ctx context.Context, name string) map[int32]Span {
	ctx, cancel := context.WithTimeout(ctx, availablePatience)
	defer cancel()
	topic, err := c.lookUp(ctx, name)
	if err != nil {
		return nil
	}
	spans, _ := c.listSpans(ctx, topic, topic.allPartitions()) // whoever reads those partitions reports their fault
	return spans
}

// Reconnect calls connect, which makes a client of its own, with the brokers
// that this one knows. It tries again for as long as none can be reached: that
// is a mistake at a program's start, but later it is an outage.
func (c *Client) Reconnect(ctx context.Context, connect func(brokers []string) error) error {
	return c.retry(ctx, "connecting to Kafka", func() error {
		err := connect(c.brokers())
		if err != nil && !errors.As(err, new(*brokerError)) {
			return permanent(err)
		}
		return err
	})
}
