package kafkaconn

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/segmentio/kafka-go"
)

// TopicID tells a topic from an earlier one of the same name. It is spelled as
// Kafka's tools print it, and is empty on brokers older than 2.8.
type TopicID string

// differs is false when either identity is unknown.
func (id TopicID) differs(other TopicID) bool { return id != "" && other != "" && id != other }

const (
	// metadataWithIDs is the first version of Metadata that carries topic IDs.
	metadataWithIDs = 10
	// unknownEpoch is the protocol's value for a leader epoch that is not known.
	unknownEpoch = -1

	// News of a topic takes a while to reach every broker. A topic is missing
	// once they have denied it for topicGrace, and not within createdTopicGrace
	// of this client seeing it created.
	topicGrace        = 5 * time.Second
	createdTopicGrace = 30 * time.Second
	// missingPollInterval is the longest pause between two look-ups meanwhile.
	missingPollInterval = 500 * time.Millisecond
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
	// rawID is ID as requests carry it.
	rawID [16]byte
	// leaders holds each partition's broker address, empty during an election.
	leaders []string
	// epochs holds each partition's leader epoch, or unknownEpoch before Kafka 2.1.
	epochs []int32
}

// Partitions returns how many partitions there are, numbered from 0.
func (t Topic) Partitions() int { return len(t.leaders) }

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
	var absent absence
	for {
		err = c.retry(ctx, fmt.Sprintf("looking up topic %q", name), func() (err error) {
			topic, err = c.lookUp(ctx, name)
			if isMissing(err) {
				return permanent(err)
			}
			return err
		})
		if !isMissing(err) || absent.note(err) > topicGrace && !c.justCreated(name) {
			return topic, err
		}
		if !sleep(ctx, min(pauses.next(), missingPollInterval)) {
			return topic, fmt.Errorf("gave up looking up topic %q (%s): %w", name, err.Error(), ctx.Err())
		}
	}
}

func isMissing(err error) bool { return errors.As(err, new(*MissingTopicError)) }

// absence measures for how long look-ups have found a topic missing.
type absence struct{ since time.Time }

// note takes the result of a look-up, and returns the length of the absence so far.
func (a *absence) note(err error) time.Duration {
	if !isMissing(err) {
		a.since = time.Time{}
		return 0
	}
	a.since = cmp.Or(a.since, time.Now())
	return time.Since(a.since)
}

// metadata describes the brokers and the named topics, and creates none.
func (c *conn) metadata(topics ...string) (*kmsg.MetadataResponse, error) {
	request := &kmsg.MetadataRequest{Version: metadataWithIDs, Topics: []kmsg.MetadataRequestTopic{}} // nil would mean all
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	return roundTripKmsg[*kmsg.MetadataResponse](c, request, new([]byte))
}

// lookUp asks once. After a broker has denied the topic, another is asked next.
func (c *Client) lookUp(ctx context.Context, name string) (Topic, error) {
	if err := CheckTopicName(name); err != nil {
		return Topic{}, permanent(err)
	}
	response, err := withAnyBroker(ctx, c, func(connection *conn) (*kmsg.MetadataResponse, error) { return connection.metadata(name) })
	if err != nil {
		return Topic{}, err
	}
	brokers := brokerAddresses(response)
	c.learn(brokers)
	if len(response.Topics) != 1 {
		return Topic{}, errMalformed
	}
	switch described := response.Topics[0]; {
	case kafka.Error(described.ErrorCode) == kafka.UnknownTopicOrPartition:
		c.rotate()
		return Topic{}, &MissingTopicError{Topic: name, Brokers: c.dialer.addresses()}
	case described.ErrorCode != 0:
		return Topic{}, refusal(described.ErrorCode, fmt.Sprintf("describe topic %q", name))
	case len(described.Partitions) == 0:
		return Topic{}, errors.New("the topic has no partitions yet")
	default:
		return newTopic(name, described, brokers)
	}
}

func newTopic(name string, described kmsg.MetadataResponseTopic, brokers map[int32]string) (Topic, error) {
	count := len(described.Partitions)
	topic := Topic{Name: name, rawID: described.TopicID, leaders: make([]string, count), epochs: make([]int32, count)}
	if topic.rawID != [16]byte{} {
		topic.ID = TopicID(base64.RawURLEncoding.EncodeToString(topic.rawID[:]))
	}
	for _, p := range described.Partitions {
		if p.Partition < 0 || int(p.Partition) >= count {
			return Topic{}, errMalformed
		}
		topic.leaders[p.Partition], topic.epochs[p.Partition] = brokers[p.Leader], p.LeaderEpoch
	}
	return topic, nil
}

func brokerAddresses(response *kmsg.MetadataResponse) map[int32]string {
	addresses := make(map[int32]string, len(response.Brokers))
	for _, broker := range response.Brokers {
		addresses[broker.NodeID] = joinAddress(broker.Host, broker.Port)
	}
	return addresses
}

func joinAddress(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
