package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"go.uber.org/zap"
)

const (
	maxRecordSetting = "max.message.bytes"
	// createWithDefaults is the first version of CreateTopics that can leave the
	// replication to the cluster. Older brokers are asked for usualReplication.
	createWithDefaults = 4
	usualReplication   = 3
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
	c.mu.Lock()
	c.created[name] = time.Now()
	c.mu.Unlock()
	return c.lookUp(ctx, name)
}

func (c *Client) justCreated(name string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.created[name]) < createdTopicGrace
}

// create asks a broker that has just answered, since under KRaft any will do.
// Under ZooKeeper that one may say that only the controller can.
func (c *Client) create(ctx context.Context, name string, partitions int, settings map[string]string) error {
	cluster, err := c.api.Metadata(ctx, &kafka.MetadataRequest{Topics: []string{}})
	if err != nil {
		return unwrapCall(err)
	}
	wanted := kafka.TopicConfig{Topic: name, NumPartitions: partitions, ReplicationFactor: -1}
	for setting, value := range settings {
		wanted.ConfigEntries = append(wanted.ConfigEntries, kafka.ConfigEntry{ConfigName: setting, ConfigValue: value})
	}
	broker := c.brokers()[0]
	if newest, err := c.newestVersion(ctx, broker, protocol.CreateTopics); err != nil {
		return err
	} else if newest < createWithDefaults {
		wanted.ReplicationFactor = min(len(cluster.Brokers), usualReplication)
	}
	err = c.createAt(ctx, broker, wanted)
	if errors.Is(err, kafka.NotController) && cluster.Controller.Host != "" {
		return c.createAt(ctx, joinAddress(cluster.Controller.Host, int32(cluster.Controller.Port)), wanted)
	}
	return err
}

func (c *Client) createAt(ctx context.Context, broker string, wanted kafka.TopicConfig) error {
	response, err := c.api.CreateTopics(ctx, &kafka.CreateTopicsRequest{Addr: kafka.TCP(broker), Topics: []kafka.TopicConfig{wanted}})
	if err != nil {
		return fmt.Errorf("cannot create topic %q: %w", wanted.Topic, unwrapCall(err))
	}
	return refused(response.Errors[wanted.Topic], fmt.Sprintf("create topic %q", wanted.Topic))
}

// TopicSettings returns a topic's configuration, such as "cleanup.policy", or
// [ErrSettingsHidden].
func (c *Client) TopicSettings(ctx context.Context, name string) (map[string]string, error) {
	settings, action := map[string]string{}, fmt.Sprintf("describe the settings of topic %q", name)
	err := c.retry(ctx, fmt.Sprintf("reading the settings of topic %q", name), func() error {
		response, err := c.api.DescribeConfigs(ctx, &kafka.DescribeConfigsRequest{
			Resources: []kafka.DescribeConfigRequestResource{{ResourceType: kafka.ResourceTypeTopic, ResourceName: name}},
		})
		switch {
		case errors.Is(err, errUnsupported):
			return permanent(fmt.Errorf("%w: %w", ErrSettingsHidden, unwrapCall(err)))
		case err != nil:
			return unwrapCall(err)
		case len(response.Resources) != 1:
			return permanent(ErrSettingsHidden)
		}
		resource := response.Resources[0]
		if errors.Is(resource.Error, kafka.UnknownTopicOrPartition) {
			if _, err := c.Topic(ctx, name); err != nil {
				return err
			}
			return refused(resource.Error, action)
		}
		if resource.Error != nil {
			return permanent(fmt.Errorf("%w: %w", ErrSettingsHidden, refused(resource.Error, action)))
		}
		for _, entry := range resource.ConfigEntries {
			settings[entry.ConfigName] = entry.ConfigValue
		}
		return nil
	})
	return settings, err
}
