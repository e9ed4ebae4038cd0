// Package sink publishes iterates to a Kafka topic, a file or a stream, and
// subscribes to those in a topic.
//
// Delivery is at least once: a retry or a restart can publish an iterate
// again. A [Subscriber] drops such repeats by their sequence.
package sink

import (
	"context"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// Sink takes iterates, from one goroutine at a time.
type Sink interface {
	// Publish returns when the iterate is delivered, cannot be, or ctx ends.
	// In the last case it may still arrive.
	Publish(ctx context.Context, it *iterate.Iterate) error
	Close() error
}

// Cluster says how to reach Kafka. Only Brokers is required:
//
//	Brokers          []string  // host:port
//	TLS              bool      // implied by the other TLS fields
//	TLSCAFile        string    // PEM, in place of the system's authorities
//	TLSCertFile      string    // PEM, for mutual TLS
//	TLSKeyFile       string
//	TLSServerName    string
//	SASLMechanism    Mechanism
//	SASLUsername     string
//	SASLPassword     Secret
//	SASLPasswordFile string    // in place of SASLPassword
type Cluster = kafkaconn.Config

// Secret is a string that prints and marshals as a placeholder.
type Secret = kafkaconn.Secret

// Mechanism names a SASL mechanism. The zero value means no authentication.
type Mechanism = kafkaconn.Mechanism

// The supported SASL mechanisms.
const (
	Plain       = kafkaconn.Plain
	ScramSHA256 = kafkaconn.ScramSHA256
	ScramSHA512 = kafkaconn.ScramSHA512
)
