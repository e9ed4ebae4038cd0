package kafkaconn

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
)

const defaultPort = "9092"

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
}

// Mechanism names a SASL mechanism. The zero value means no authentication.
type Mechanism string

// The supported SASL mechanisms.
const (
	Plain       Mechanism = "PLAIN"
	ScramSHA256 Mechanism = "SCRAM-SHA-256"
	ScramSHA512 Mechanism = "SCRAM-SHA-512"
)

// Secret is a string that prints and marshals as a placeholder.
type Secret string

const redacted = "[redacted]"

// Format hides the secret from every fmt verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(redacted)) }

// MarshalText hides the secret from JSON and YAML encoders.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// check finds mistakes before any broker is dialled.
func (c Config) check() error {
	if len(c.addresses()) == 0 {
		return errors.New("no Kafka broker is given: set --brokers")
	}
	if _, err := c.tlsConfig(); err != nil {
		return err
	}
	_, err := c.authenticator()
	return err
}

func (c Config) addresses() []string {
	var addresses []string
	for _, address := range c.Brokers {
		address = strings.TrimSpace(address)
		if address == "" {
			continue
		}
		// Addresses are often pasted from a broker's listener setting.
		if _, rest, found := strings.Cut(address, "://"); found {
			address = rest
		}
		if _, _, err := net.SplitHostPort(address); err != nil {
			address = net.JoinHostPort(strings.Trim(address, "[]"), defaultPort)
		}
		addresses = append(addresses, address)
	}
	return addresses
}

func (c Config) usesTLS() bool {
	return c.TLS || c.TLSCAFile != "" || c.TLSCertFile != "" || c.TLSKeyFile != "" || c.TLSServerName != ""
}

// tlsConfig returns nil for plain connections.
func (c Config) tlsConfig() (*tls.Config, error) {
	if !c.usesTLS() {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: c.TLSServerName}
	if c.TLSCAFile != "" {
		pem, err := os.ReadFile(c.TLSCAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read --tls-ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tls-ca %q holds no PEM certificate", c.TLSCAFile)
		}
	}
	if (c.TLSCertFile == "") != (c.TLSKeyFile == "") {
		return nil, errors.New("mutual TLS needs both --tls-cert and --tls-key")
	}
	if c.TLSCertFile != "" {
		certificate, err := tls.LoadX509KeyPair(c.TLSCertFile, c.TLSKeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot load --tls-cert and --tls-key (PEM, with an unencrypted key): %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

// authenticator returns nil when SASL is off.
func (c Config) authenticator() (sasl.Mechanism, error) {
	if c.SASLMechanism == "" {
		return nil, nil
	}
	password, err := c.password()
	if err != nil {
		return nil, err
	}
	if c.SASLUsername == "" || password == "" {
		return nil, errors.New("SASL needs --sasl-username, and a password in STREAMOPT_SASL_PASSWORD or --sasl-password-file")
	}
	switch c.SASLMechanism {
	case Plain:
		return plain.Mechanism{Username: c.SASLUsername, Password: password}, nil
	case ScramSHA256:
		return newScram(scram.SHA256, c.SASLUsername, password)
	case ScramSHA512:
		return newScram(scram.SHA512, c.SASLUsername, password)
	}
	return nil, fmt.Errorf("unknown SASL mechanism %q: use %s, %s or %s", c.SASLMechanism, Plain, ScramSHA256, ScramSHA512)
}

func newScram(hash scram.Algorithm, username, password string) (sasl.Mechanism, error) {
	mechanism, err := scram.Mechanism(hash, username, password)
	if err != nil {
		// The library's error quotes the password, so it is dropped.
		return nil, errors.New("the SASL user name or password holds a character that SCRAM does not allow")
	}
	return mechanism, nil
}

func (c Config) password() (string, error) {
	if c.SASLPasswordFile == "" {
		return string(c.SASLPassword), nil
	}
	content, err := os.ReadFile(c.SASLPasswordFile)
	if err != nil {
		return "", fmt.Errorf("cannot read --sasl-password-file: %w", err)
	}
	return strings.TrimRight(string(content), "\r\n"), nil
}
