package kafkaconn

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/segmentio/kafka-go"
)

// ErrSettingsHidden says that the cluster will not describe a topic's
// configuration: the DescribeConfigs right is missing, or the request is not offered.
var ErrSettingsHidden = errors.New("the cluster does not reveal the topic's settings")

var errMalformed = errors.New("the broker sent a malformed response")

// errUnsupported marks a request that a broker does not take in any usable version.
var errUnsupported = errors.New("it does not support")

// MissingTopicError says that a topic does not exist.
type MissingTopicError struct {
	Topic string
	// Brokers are the addresses that were asked.
	Brokers []string
}

func (e *MissingTopicError) Error() string {
	return fmt.Sprintf("topic %q does not exist on %s: check the name, or create it", e.Topic, strings.Join(e.Brokers, ","))
}

// TooLargeError says that a topic will not take a record.
type TooLargeError struct {
	Topic string
	Bytes int
	// Limit is the topic's max.message.bytes, or 0 if that is not known.
	Limit int
}

func (e *TooLargeError) Error() string {
	limit := "its limit"
	if e.Limit > 0 {
		limit = fmt.Sprintf("its limit of %d", e.Limit)
	}
	return fmt.Sprintf("topic %q cannot take a record of %d bytes, which is above %s: raise the topic's max.message.bytes",
		e.Topic, e.Bytes, limit)
}

// brokerError is a failure to talk to one broker.
type brokerError struct {
	address string
	cause   error
}

func (e *brokerError) Error() string {
	if errors.As(e.cause, new(credentialsError)) {
		return fmt.Sprintf("cannot log in to the Kafka broker at %s: %s", e.address, e.cause)
	}
	if isPermanent(e.cause) {
		return fmt.Sprintf("cannot use the Kafka broker at %s: %s", e.address, e.cause)
	}
	return fmt.Sprintf("cannot reach the Kafka broker at %s: %s", e.address, describe(e.cause))
}

func (e *brokerError) Unwrap() error { return e.cause }

// permanentError marks an error that waiting will not cure.
type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

func permanent(err error) error { return permanentError{err} }

func isPermanent(err error) bool { return errors.As(err, new(permanentError)) }

// graver returns the first of two errors, unless only the second is permanent.
func graver(first, second error) error {
	if first == nil || isPermanent(second) && !isPermanent(first) {
		return second
	}
	return first
}

// codeError is an error code in a broker's response, worded for the user.
type codeError struct {
	code kafka.Error
	text string
}

func (e *codeError) Error() string { return e.text }
func (e *codeError) Unwrap() error { return e.code }

// refusal is refused for a response's error code, of which 0 means success.
func refusal(code int16, action string) error {
	if code == 0 {
		return nil
	}
	return refused(kafka.Error(code), action)
}

// refused words an error that kafka-go has made of a code; action completes
// "Kafka refused to". Codes not known to be final are taken to be passing,
// since a daemon that waits and says so loses nothing.
func refused(cause error, action string) error {
	code, ok := errors.AsType[kafka.Error](cause)
	if !ok {
		return cause
	}
	text := fmt.Sprintf("Kafka refused to %s: %s", action, cmp.Or(strings.ToLower(code.Title()), fmt.Sprintf("error code %d", int(code))))
	// kafka-go appends the broker's own explanation, if it gave one.
	if detail := strings.TrimPrefix(strings.TrimPrefix(cause.Error(), code.Error()), ": "); detail != "" {
		text += fmt.Sprintf(" (%q)", detail)
	}
	err := &codeError{code, text}
	switch code {
	case kafka.TopicAuthorizationFailed, kafka.GroupAuthorizationFailed, kafka.ClusterAuthorizationFailed,
		kafka.InvalidTopic, kafka.InvalidGroupId, kafka.InvalidRequest, kafka.InvalidConfiguration,
		kafka.InvalidPartitionNumber, kafka.InvalidReplicationFactor, kafka.PolicyViolation,
		kafka.MessageSizeTooLarge, kafka.RecordListTooLarge, kafka.InvalidRecord, kafka.InvalidTimestamp,
		kafka.UnsupportedVersion, kafka.UnsupportedCompressionType, kafka.UnsupportedForMessageFormat,
		kafka.UnknownMemberId, kafka.IllegalGeneration:
		return permanent(err)
	default:
		return err
	}
}
