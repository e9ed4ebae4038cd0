package kafkatest

import (
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	adminTimeoutMillis = 60_000
	earliest, latest   = -2, -1
)

// Topic creates a topic and returns its name. A setting reads "key=value".
func (c *Cluster) Topic(partitions int, settings ...string) string {
	c.t.Helper()
	name := c.Name("topic")
	c.CreateTopic(name, partitions, settings...)
	return name
}

// CreateTopic is Topic with a chosen name. On a [Dedicated] cluster every node
// holds a replica.
func (c *Cluster) CreateTopic(name string, partitions int, settings ...string) {
	c.t.Helper()
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: int32(partitions), ReplicationFactor: int16(max(len(c.nodes), 1))}
	c.create(topic, partitions, settings)
}

// PlacedTopic is Topic with each partition's replicas on the given nodes, of
// which the first leads. Kafka wants as many for one partition as for another.
func (c *Cluster) PlacedTopic(replicas [][]int32, settings ...string) string {
	c.t.Helper()
	topic := kmsg.CreateTopicsRequestTopic{Topic: c.Name("topic"), NumPartitions: -1, ReplicationFactor: -1}
	for partition, nodes := range replicas {
		topic.ReplicaAssignment = append(topic.ReplicaAssignment,
			kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: int32(partition), Replicas: nodes})
	}
	c.create(topic, len(replicas), settings)
	return topic.Topic
}

func (c *Cluster) create(topic kmsg.CreateTopicsRequestTopic, partitions int, settings []string) {
	c.t.Helper()
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: key, Value: &value})
	}
	request := kmsg.CreateTopicsRequest{Topics: []kmsg.CreateTopicsRequestTopic{topic}, TimeoutMillis: adminTimeoutMillis}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Topics[0].ErrorCode))
	c.awaitPartitions(topic.Topic, partitions)
}

// DeleteTopic returns when the topic is gone.
func (c *Cluster) DeleteTopic(name string) {
	c.t.Helper()
	request := kmsg.DeleteTopicsRequest{
		TopicNames: []string{name}, Topics: []kmsg.DeleteTopicsRequestTopic{{Topic: &name}}, TimeoutMillis: adminTimeoutMillis,
	}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Topics[0].ErrorCode))
	c.awaitPartitions(name, 0)
	c.client = c.Client() // the old one remembers the topic's ID and sequence numbers
}

// GrowTopic adds partitions, up to the given total.
func (c *Cluster) GrowTopic(name string, partitions int) {
	c.t.Helper()
	request := kmsg.CreatePartitionsRequest{
		Topics: []kmsg.CreatePartitionsRequestTopic{{Topic: name, Count: int32(partitions)}}, TimeoutMillis: adminTimeoutMillis,
	}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Topics[0].ErrorCode))
	c.awaitPartitions(name, partitions)
	c.client = c.Client() // the old one would refuse the new partitions
}

func (c *Cluster) awaitPartitions(name string, partitions int) {
	c.t.Helper()
	c.Await("the partitions of "+name, func() bool { return c.Partitions(name) == partitions })
}

// Partitions counts a topic's partitions; a missing topic has none.
func (c *Cluster) Partitions(name string) int {
	c.t.Helper()
	return len(c.describe(name))
}

func (c *Cluster) describe(name string) []kmsg.MetadataResponseTopicPartition {
	c.t.Helper()
	request := kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &name}}}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	return response.Topics[0].Partitions
}

// Setting returns one of a topic's settings.
func (c *Cluster) Setting(topic, key string) string {
	c.t.Helper()
	request := kmsg.DescribeConfigsRequest{Resources: []kmsg.DescribeConfigsRequestResource{
		{ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: topic, ConfigNames: []string{key}},
	}}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Resources[0].ErrorCode))
	return *response.Resources[0].Configs[0].Value
}

// DeleteRecords drops a partition's records before an offset, as retention would.
func (c *Cluster) DeleteRecords(topic string, partition int32, before int64) {
	c.t.Helper()
	request := kmsg.DeleteRecordsRequest{TimeoutMillis: adminTimeoutMillis, Topics: []kmsg.DeleteRecordsRequestTopic{{
		Topic: topic, Partitions: []kmsg.DeleteRecordsRequestTopicPartition{{Partition: partition, Offset: before}},
	}}}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Topics[0].Partitions[0].ErrorCode))
}

// Span returns a partition's first offset and the one after its last committed.
func (c *Cluster) Span(topic string, partition int32) (start, end int64) {
	c.t.Helper()
	return c.offset(topic, partition, earliest), c.offset(topic, partition, latest)
}

func (c *Cluster) offset(topic string, partition int32, which int64) (offset int64) {
	c.t.Helper()
	c.Await("an offset of "+topic, func() bool {
		request := kmsg.ListOffsetsRequest{ReplicaID: -1, IsolationLevel: 1, Topics: []kmsg.ListOffsetsRequestTopic{{
			Topic:      topic,
			Partitions: []kmsg.ListOffsetsRequestTopicPartition{{Partition: partition, CurrentLeaderEpoch: -1, Timestamp: which}},
		}}}
		response, err := request.RequestWith(c.context(), c.client)
		if err != nil || len(response.Topics) == 0 {
			return false
		}
		answer := response.Topics[0].Partitions[0]
		offset = answer.Offset
		return answer.ErrorCode == 0
	})
	return offset
}

// Committed returns the offsets that a group has stored for a topic.
func (c *Cluster) Committed(group, topic string) map[int32]int64 {
	c.t.Helper()
	asked := kmsg.OffsetFetchRequestTopic{Topic: topic}
	for partition := range c.Partitions(topic) {
		asked.Partitions = append(asked.Partitions, int32(partition))
	}
	request := kmsg.OffsetFetchRequest{Group: group, Topics: []kmsg.OffsetFetchRequestTopic{asked}}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	offsets := map[int32]int64{}
	for _, answered := range response.Topics {
		for _, partition := range answered.Partitions {
			if partition.Offset >= 0 && partition.ErrorCode == 0 {
				offsets[partition.Partition] = partition.Offset
			}
		}
	}
	return offsets
}

// Configure changes one of a topic's settings.
func (c *Cluster) Configure(topic, key, value string) {
	c.t.Helper()
	request := kmsg.IncrementalAlterConfigsRequest{Resources: []kmsg.IncrementalAlterConfigsRequestResource{{
		ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: topic,
		Configs: []kmsg.IncrementalAlterConfigsRequestResourceConfig{{Name: key, Value: &value}},
	}}}
	response, err := request.RequestWith(c.context(), c.client)
	c.must(err)
	c.must(kerr.ErrorForCode(response.Resources[0].ErrorCode))
	c.Await("the new "+key, func() bool { return c.Setting(topic, key) == value })
}
