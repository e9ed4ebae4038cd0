package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/createtopics"
	"github.com/segmentio/kafka-go/protocol/describeconfigs"
	"github.com/segmentio/kafka-go/protocol/metadata"
	"go.uber.org/zap"
)

const (
	maxRecordSetting = "max.message.bytes"
	// brokerTimeoutMillis bounds a broker's own wait for its peers. It is below
	// silenceLimit, so that the broker's reason arrives before we hang up.
	brokerTimeoutMillis = 10_000
)

// TopicSpec says how to create a topic. Replication is the cluster's default.
type TopicSpec struct {
	// Partitions defaults to 1.
	Partitions int
	// Compacted keeps the newest record of each key for ever.
	Compacted bool
	// MaxRecordBytes asks for a max.message.bytes. If the cluster will not
	// allow that, the topic is created with the cluster's default.
	MaxRecordBytes int
	// Tuning holds further settings, which are left out in the same case.
	Tuning map[string]string
}

func (s TopicSpec) settings() map[string]string {
	settings := map[string]string{}
	maps.Copy(settings, s.Tuning)
	if s.Compacted {
		settings["cleanup.policy"] = "compact"
	}
	if s.MaxRecordBytes > 0 {
		settings[maxRecordSetting] = strconv.Itoa(s.MaxRecordBytes)
	}
	return settings
}

// EnsureTopic creates a topic if it is missing. One that exists is left as it is.
func (c *Client) EnsureTopic(ctx context.Context, name string, spec TopicSpec) (topic Topic, err error) {
	err = c.retry(ctx, fmt.Sprintf("creating topic %q", name), func() (err error) {
		topic, err = c.lookUpOrCreate(ctx, name, spec)
		return err
	})
	return topic, err
}

func (c *Client) lookUpOrCreate(ctx context.Context, name string, spec TopicSpec) (Topic, error) {
	topic, err := c.lookUp(ctx, name)
	if !isMissing(err) {
		return topic, err
	}
	err = c.create(ctx, name, max(spec.Partitions, 1), spec.settings())
	if (spec.MaxRecordBytes > 0 || len(spec.Tuning) > 0) && (errors.Is(err, kafka.PolicyViolation) || errors.Is(err, kafka.InvalidConfiguration)) {
		err = c.create(ctx, name, max(spec.Partitions, 1), TopicSpec{Compacted: spec.Compacted}.settings())
	}
	if err == nil {
		c.log.Info("created a topic", zap.String("topic", name), zap.Bool("compacted", spec.Compacted))
	} else if !errors.Is(err, kafka.TopicAlreadyExists) {
		return Topic{}, err
	}
	return c.lookUp(ctx, name)
}

func (c *Client) create(ctx context.Context, name string, partitions int, settings map[string]string) error {
	cluster, err := askAny[*metadata.Response](ctx, c, &metadata.Request{TopicNames: []string{}})
	if err != nil {
		return err
	}
	wanted := createtopics.RequestTopic{Name: name, NumPartitions: int32(partitions), ReplicationFactor: -1}
	for setting, value := range settings {
		wanted.Configs = append(wanted.Configs, createtopics.RequestConfig{Name: setting, Value: value})
	}
	request := &createtopics.Request{Topics: []createtopics.RequestTopic{wanted}, TimeoutMs: brokerTimeoutMillis}
	var response *createtopics.Response
	if controller, named := brokerAddresses(cluster)[cluster.ControllerID]; named {
		response, err = ask[*createtopics.Response](ctx, c, controller, request)
	} else {
		response, err = askAny[*createtopics.Response](ctx, c, request)
	}
	if err != nil {
		return fmt.Errorf("cannot create topic %q: %w", name, err)
	}
	if len(response.Topics) != 1 {
		return errMalformed
	}
	return refusal(response.Topics[0].ErrorCode, fmt.Sprintf("create topic %q", name), response.Topics[0].ErrorMessage)
}

// TopicSettings returns a topic's configuration, such as "cleanup.policy". It
// is empty if the cluster will not tell.
func (c *Client) TopicSettings(ctx context.Context, name string) (map[string]string, error) {
	settings := map[string]string{}
	err := c.retry(ctx, fmt.Sprintf("reading the settings of topic %q", name), func() error {
		var response *describeconfigs.Response
		request := &describeconfigs.Request{Resources: []describeconfigs.RequestResource{
			{ResourceType: int8(kafka.ResourceTypeTopic), ResourceName: name},
		}}
		err := c.withAnyBroker(ctx, func(connection *conn) (err error) {
			if connection.knows(request.ApiKey()) {
				response, err = roundTrip[*describeconfigs.Response](connection, request)
			}
			return err
		})
		if err != nil || response == nil || len(response.Resources) != 1 {
			return err
		}
		resource := response.Resources[0]
		if kafka.Error(resource.ErrorCode) == kafka.UnknownTopicOrPartition {
			if _, err := c.Topic(ctx, name); err != nil {
				return err
			}
			return refusal(resource.ErrorCode, fmt.Sprintf("describe topic %q", name), "")
		}
		for _, entry := range resource.ConfigEntries {
			settings[entry.ConfigName] = entry.ConfigValue
		}
		return nil
	})
	return settings, err
}
