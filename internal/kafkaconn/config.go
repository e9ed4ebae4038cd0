// Package kafkaconn declares the Kafka settings that ingest, sink and checkpoint
// export under aliases. The client that takes them is internal/kafka/kafkaconn.
//
// The types keep this import path because apidiff, which guards the released
// API, counts it as part of their identity.
package kafkaconn

import "fmt"

// Config says how to reach a Kafka cluster. Only Brokers is required.
type Config struct {
	// Brokers lists host:port addresses to start from. The default port is 9092.
	Brokers []string

	// TLS encrypts connections. Setting any other TLS field implies it.
	TLS bool
	// TLSCAFile holds the PEM certificates to trust in place of the system's.
	TLSCAFile string
	// TLSCertFile and TLSKeyFile hold the client's PEM certificate and key, for
	// mutual TLS. They are read for each connection, so they can be renewed.
	TLSCertFile string
	TLSKeyFile  string
	// TLSServerName is the name expected in the brokers' certificates. The
	// default is the host dialled.
	TLSServerName string

	// SASLMechanism turns authentication on.
	SASLMechanism Mechanism
	SASLUsername  string
	SASLPassword  Secret
	// SASLPasswordFile, when set, replaces SASLPassword. It is read for each
	// connection, so it can be renewed; a final line break is ignored.
	SASLPasswordFile string

	// OAuthTokenFile holds the token for OAuthBearer. It is read for each login,
	// so it can be renewed.
	OAuthTokenFile string
	// OAuthTokenURL, in place of that file, is the endpoint of an OIDC provider
	// that gives tokens for the client's ID and secret.
	OAuthTokenURL     string
	OAuthClientID     string
	OAuthClientSecret Secret
	// OAuthClientSecretFile is to OAuthClientSecret as SASLPasswordFile is to SASLPassword.
	OAuthClientSecretFile string
	// OAuthScope lists the scopes to ask for, separated by spaces.
	OAuthScope string
	// OAuthCAFile holds the PEM certificates to trust for the provider.
	OAuthCAFile string
	// OAuthExtensions are KEY=VALUE pairs sent to the brokers with the token.
	OAuthExtensions []string
}

// Mechanism names a SASL mechanism. The zero value means no authentication.
type Mechanism string

// Secret is a string that prints and marshals as a placeholder.
type Secret string

const redacted = "[redacted]"

// Format hides the secret from every fmt verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(redacted)) }

// MarshalText hides the secret from JSON and YAML encoders.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
