package kafkaconn

import (
	"context"
	"time"
)

// KeepAsking sends requests on a single connection until done, and returns the
// first failure, which the Client's methods would hide by connecting again.
func (c *Client) KeepAsking(ctx context.Context, done func() bool) error {
	connection, err := c.dialer.dial(ctx, c.brokers()[0])
	if err != nil {
		return err
	}
	defer connection.close()
	return connection.use(ctx, func() (err error) {
		for err == nil && !done() && sleep(ctx, 50*time.Millisecond) {
			_, err = connection.metadata()
		}
		return err
	})
}

// Commit commits as a Committer does, but returns the error that it only logs.
func (c *Client) Commit(ctx context.Context, group, topic string, offsets Offsets) error {
	return c.retry(ctx, "committing", func() error { return c.commit(ctx, group, outsideGroup, "", topic, offsets) })
}
