package kafkaconn

import (
	"context"
	"maps"

	"go.uber.org/zap"
)

// EnsureTunedTopic is EnsureTopic with further settings, which are left out if
// the cluster will not allow them.
func (c *Client) EnsureTunedTopic(ctx context.Context, name string, spec TopicSpec, tuning map[string]string) (Topic, error) {
	if _, err := c.lookUp(ctx, name); isMissing(err) {
		settings := spec.settings()
		maps.Copy(settings, tuning)
		// EnsureTopic finds the topic, or deals with whatever went wrong.
		if c.create(ctx, name, max(spec.Partitions, 1), settings) == nil {
			c.log.Info("created a topic", zap.String("topic", name), zap.Bool("compacted", spec.Compacted))
		}
	}
	return c.EnsureTopic(ctx, name, spec)
}

// Span returns what one partition holds, and the topic that it is part of.
func (c *Client) Span(ctx context.Context, name string, partition int32) (Topic, Span, error) {
	topic, spans, err := c.survey(ctx, name, []int32{partition})
	return topic, spans[partition], err
}
