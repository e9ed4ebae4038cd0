package kafkaconn

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/metadata"
)

// TopicID tells a topic from an earlier one of the same name. It is spelled as
// Kafka's tools print it, and is empty on brokers older than 2.8.
type TopicID string

// differs is false when either identity is unknown.
func (id TopicID) differs(other TopicID) bool { return id != "" && other != "" && id != other }

const (
	topicIDBytes = 16
	// metadataWithIDs is the first version of Metadata that carries topic IDs.
	metadataWithIDs = 10
)

var topicName = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)

// CheckTopicName refuses a name that Kafka would refuse.
func CheckTopicName(name string) error {
	if !topicName.MatchString(name) || name == "." || name == ".." {
		return fmt.Errorf("%.300q is not a topic name: use 1 to 249 letters, digits, dots, hyphens and underscores", name)
	}
	return nil
}

// Topic describes a topic at one moment.
type Topic struct {
	Name string
	ID   TopicID
	// leaders holds each partition's broker address, empty during an election.
	leaders []string
}

// Partitions returns how many partitions there are, numbered from 0.
func (t Topic) Partitions() int { return len(t.leaders) }

func (t Topic) allPartitions() []int32 {
	partitions := make([]int32, len(t.leaders))
	for i := range partitions {
		partitions[i] = int32(i)
	}
	return partitions
}

func (t Topic) leader(partition int32) (string, error) {
	if partition < 0 || int(partition) >= len(t.leaders) || t.leaders[partition] == "" {
		return "", fmt.Errorf("partition %d of topic %q has no leader", partition, t.Name)
	}
	return t.leaders[partition], nil
}

// Topic describes a topic, or returns a [*MissingTopicError]. It never creates one.
func (c *Client) Topic(ctx context.Context, name string) (topic Topic, err error) {
	start := time.Now()
	err = c.retry(ctx, fmt.Sprintf("looking up topic %q", name), func() (err error) {
		topic, err = c.lookUp(ctx, name)
		// News of a topic takes a moment to reach every broker.
		if isMissing(err) && time.Since(start) > startGrace/2 {
			return permanent(err)
		}
		return err
	})
	return topic, err
}

func isMissing(err error) bool { return errors.As(err, new(*MissingTopicError)) }

// lookUp asks once.
func (c *Client) lookUp(ctx context.Context, name string) (Topic, error) {
	if err := CheckTopicName(name); err != nil {
		return Topic{}, permanent(err)
	}
	topic := Topic{Name: name}
	var response *metadata.Response
	err := c.withAnyBroker(ctx, func(connection *conn) (err error) {
		if topic.ID, err = connection.topicID(name); err != nil {
			return err
		}
		response, err = roundTrip[*metadata.Response](connection, &metadata.Request{TopicNames: []string{name}})
		return err
	})
	if err != nil {
		return Topic{}, err
	}
	brokers := brokerAddresses(response)
	c.learn(slices.Sorted(maps.Values(brokers)))
	if len(response.Topics) != 1 {
		return Topic{}, errMalformed
	}
	described := response.Topics[0]
	if kafka.Error(described.ErrorCode) == kafka.UnknownTopicOrPartition || described.ErrorCode == 0 && topic.ID == absentID {
		return Topic{}, &MissingTopicError{Topic: name, Brokers: c.config.addresses()}
	}
	if err := refusal(described.ErrorCode, fmt.Sprintf("describe topic %q", name), ""); err != nil {
		return Topic{}, err
	}
	topic.leaders, err = leaderAddresses(described.Partitions, brokers)
	return topic, err
}

func brokerAddresses(response *metadata.Response) map[int32]string {
	addresses := make(map[int32]string, len(response.Brokers))
	for _, broker := range response.Brokers {
		addresses[broker.NodeID] = joinAddress(broker.Host, broker.Port)
	}
	return addresses
}

func joinAddress(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}

func leaderAddresses(partitions []metadata.ResponsePartition, brokers map[int32]string) ([]string, error) {
	if len(partitions) == 0 {
		return nil, errors.New("the topic has no partitions yet")
	}
	leaders := make([]string, len(partitions))
	for _, partition := range partitions {
		if partition.PartitionIndex < 0 || int(partition.PartitionIndex) >= len(leaders) {
			return nil, errMalformed
		}
		leaders[partition.PartitionIndex] = brokers[partition.LeaderID]
	}
	return leaders, nil
}

// absentID is what topicID gives for a topic that the broker will not describe.
// Without it, one created between lookUp's two requests would seem to have no ID.
const absentID TopicID = "absent"

// topicID asks in a newer version of Metadata than kafka-go has.
func (c *conn) topicID(name string) (TopicID, error) {
	if c.newest[protocol.Metadata] < metadataWithIDs {
		return "", nil
	}
	var body builder
	body.length(1)
	body.raw(make([]byte, topicIDBytes))
	body.text(name)
	body.noTags()
	body.raw([]byte{0, 0, 0}) // no auto-creation; no cluster or topic permissions
	body.noTags()
	if err := c.sendFlexible(protocol.Metadata, metadataWithIDs, body); err != nil {
		return "", err
	}
	frame, err := c.receive(nil)
	if err != nil {
		return "", err
	}
	return parseTopicID(frame[frameHeaderBytes:])
}

func parseTopicID(body []byte) (TopicID, error) {
	p := parser{rest: body, flexible: true}
	p.skipTags()
	p.int32() // throttle time
	for range p.count() {
		p.int32()    // broker ID
		p.skipText() // host
		p.int32()    // port
		p.skipText() // rack
		p.skipTags()
	}
	p.skipText() // cluster ID
	p.int32()    // controller
	p.count()    // topics
	code := p.int16()
	p.skipText() // name
	id := p.take(topicIDBytes)
	switch {
	case p.failed:
		return "", errMalformed
	case code != 0:
		return absentID, nil
	case [topicIDBytes]byte(id) == [topicIDBytes]byte{}:
		return "", nil
	}
	return TopicID(base64.RawURLEncoding.EncodeToString(id)), nil
}

func (id TopicID) bytes() []byte {
	raw, _ := base64.RawURLEncoding.DecodeString(string(id)) // only IDs made by parseTopicID get here
	return raw
}
