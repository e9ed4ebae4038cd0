package checkpoint

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/option"
)

// topicItem names a single daemon's checkpoint among the topic's keys. One
// that keeps a model for each key has a fleetItem instead.
const (
	topicItem = "checkpoint"
	fleetItem = "fleet"
)

// Cluster says how to reach Kafka: the brokers, TLS and SASL. It is the same
// type as sink.Cluster, whose documentation lists the fields.
type Cluster = kafkaconn.Config

// Topic is a Store that keeps the newest checkpoint in a compacted Kafka
// topic, in as many records as it takes. Models of different names can share
// one. Its methods ride out an outage until their context ends.
type Topic struct {
	client       *kafkaconn.Client
	view         *compacted.View
	topic, model string
}

// OpenTopic connects, and creates the topic if it is missing. A nil logger discards.
//
// There is no lock. If two stores save the same sequence of one model, the
// second one's Save fails and changes nothing.
func OpenTopic(ctx context.Context, cluster Cluster, topic, model string, log *zap.Logger) (*Topic, error) {
	if log == nil {
		log = zap.NewNop()
	}
	client, err := kafkaconn.Connect(ctx, cluster, log)
	if err != nil {
		return nil, err
	}
	store, err := compacted.Create(ctx, client, topic, 1, log)
	if err != nil {
		client.Close()
		return nil, err
	}
	return &Topic{client: client, view: store.View(0, model, nil), topic: topic, model: model}, nil
}

// Load implements [Store].
func (t *Topic) Load(ctx context.Context) (Loaded, error) {
	if err := t.view.Refresh(ctx); errors.Is(err, compacted.ErrNewer) {
		return Loaded{}, fmt.Errorf("%w: %w", ErrNewer, err)
	} else if err != nil {
		return Loaded{}, err
	}
	data, _, err := t.view.Get(topicItem)
	switch {
	case err != nil:
		return Loaded{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	case data == nil && slices.Contains(t.view.Items(fleetItem), fleetItem):
		return Loaded{}, fmt.Errorf("in topic %q, %q has a model for each key, not one in all", t.topic, t.model)
	case data == nil && len(t.view.Items("")) > len(t.view.Items(topicItem)):
		return Loaded{}, fmt.Errorf("in topic %q, model %q belongs to a group: %s", t.topic, t.model, option.JoinOrRename)
	case data == nil:
		return Loaded{}, nil
	}
	c, err := Decode(bytes.Clone(data))
	if err != nil {
		return Loaded{}, fmt.Errorf("topic %q: %w", t.topic, err)
	}
	return Loaded{Checkpoint: c, Newest: c.Mark}, nil
}

// Removed reports whether, as of the last Load, records had gone from the head
// of the topic, and whether nothing of any model was left. If Load found no
// checkpoint and some had gone, retention may have taken it.
func (t *Topic) Removed() (some, all bool) { return t.view.Removed() }

// Save implements [Store]. Each sequence must be above the last.
func (t *Topic) Save(ctx context.Context, c *Checkpoint) error {
	var data bytes.Buffer
	if err := c.Encode(&data); err != nil {
		return err
	}
	won, err := t.view.Claim(ctx, topicItem, compacted.Rank{2: c.Sequence}, data.Bytes())
	if err == nil && !won {
		err = fmt.Errorf("another streamopt is saving model %q to topic %q; to share the work, use %s", t.model, t.topic, option.Group)
	}
	return err
}

// Close drops the connections.
func (t *Topic) Close() error {
	t.client.Close()
	return nil
}
