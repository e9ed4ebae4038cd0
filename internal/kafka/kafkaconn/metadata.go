package kafkaconn

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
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
	// metadataWithEpochs is the first that carries leader epochs.
	metadataWithEpochs = 7
	// unknownEpoch is the protocol's value for a leader epoch that is not known.
	unknownEpoch = -1

	// News of a topic takes a while to reach every broker. A topic is missing
	// once they have denied it for topicGrace, and not within createdTopicGrace
	// of this client seeing it created.
	topicGrace        = 5 * time.Second
	createdTopicGrace = 30 * time.Second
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
	// epochs holds each partition's leader epoch, or unknownEpoch before Kafka 2.1.
	epochs []int32
}

// Partitions returns how many partitions there are, numbered from 0.
func (t Topic) Partitions() int { return len(t.leaders) }

func (t Topic) allPartitions() []int32 { return partitionNumbers[int32](t) }

func partitionNumbers[Number int | int32](t Topic) []Number {
	partitions := make([]Number, len(t.leaders))
	for i := range partitions {
		partitions[i] = Number(i)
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
	var pauses backoff
	var firstDenied time.Time
	for {
		err = c.retry(ctx, fmt.Sprintf("looking up topic %q", name), func() (err error) {
			topic, err = c.lookUp(ctx, name)
			if isMissing(err) {
				return permanent(err)
			}
			return err
		})
		if firstDenied.IsZero() {
			firstDenied = time.Now()
		}
		if !isMissing(err) || time.Since(firstDenied) > topicGrace && !c.justCreated(name) {
			return topic, err
		}
		if !sleep(ctx, min(pauses.next(), topicGrace/10)) {
			return topic, fmt.Errorf("gave up looking up topic %q (%s): %w", name, err.Error(), ctx.Err())
		}
	}
}

func isMissing(err error) bool { return errors.As(err, new(*MissingTopicError)) }

// description is one broker's account of a topic.
type description struct {
	*metadata.Response
	id        TopicID
	hasEpochs bool
}

// describeTopic does without kafka-go's Client, which drops IDs and epochs.
func (c *conn) describeTopic(name string) (description, error) {
	id, err := c.topicID(name)
	if err != nil {
		return description{}, err
	}
	response, err := roundTrip[*metadata.Response](c, &metadata.Request{TopicNames: []string{name}})
	return description{response, id, c.version(protocol.Metadata) >= metadataWithEpochs}, err
}

// lookUp asks once. After a broker has denied the topic, another is asked next.
func (c *Client) lookUp(ctx context.Context, name string) (Topic, error) {
	if err := CheckTopicName(name); err != nil {
		return Topic{}, permanent(err)
	}
	answer, err := withAnyBroker(ctx, c, func(connection *conn) (description, error) { return connection.describeTopic(name) })
	if err != nil {
		return Topic{}, err
	}
	c.learn(brokerAddresses(answer.Response))
	if len(answer.Topics) != 1 {
		return Topic{}, errMalformed
	}
	code := answer.Topics[0].ErrorCode
	if kafka.Error(code) == kafka.UnknownTopicOrPartition || code == 0 && answer.id == absentID {
		c.rotate()
		return Topic{}, &MissingTopicError{Topic: name, Brokers: c.config.addresses()}
	}
	if err := refusal(code, fmt.Sprintf("describe topic %q", name), ""); err != nil {
		return Topic{}, err
	}
	return answer.topic(name)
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

func (d description) topic(name string) (Topic, error) {
	brokers, partitions := brokerAddresses(d.Response), d.Topics[0].Partitions
	if len(partitions) == 0 {
		return Topic{}, errors.New("the topic has no partitions yet")
	}
	topic := Topic{Name: name, ID: d.id, leaders: make([]string, len(partitions)), epochs: slices.Repeat([]int32{unknownEpoch}, len(partitions))}
	for _, partition := range partitions {
		index := int(partition.PartitionIndex)
		if index < 0 || index >= len(partitions) {
			return Topic{}, errMalformed
		}
		topic.leaders[index] = brokers[partition.LeaderID]
		if d.hasEpochs {
			topic.epochs[index] = partition.LeaderEpoch
		}
	}
	return topic, nil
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
