package kafkaconn

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/oauth"
	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/option/optionfile"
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

// The supported SASL mechanisms.
const (
	Plain       Mechanism = "PLAIN"
	ScramSHA256 Mechanism = "SCRAM-SHA-256"
	ScramSHA512 Mechanism = "SCRAM-SHA-512"
	OAuthBearer Mechanism = "OAUTHBEARER"
)

// Secret is a string that prints and marshals as a placeholder.
type Secret string

const redacted = "[redacted]"

// Format hides the secret from every fmt verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(redacted)) }

// MarshalText hides the secret from JSON and YAML encoders.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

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
	authorities, err := optionfile.ReadAuthorities(option.TLSCAFile, c.TLSCAFile)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: c.TLSServerName, RootCAs: authorities}
	if (c.TLSCertFile == "") != (c.TLSKeyFile == "") {
		return nil, fmt.Errorf("mutual TLS needs both %s and %s", option.TLSCertFile, option.TLSKeyFile)
	}
	if c.TLSCertFile != "" {
		certificate, err := tls.LoadX509KeyPair(c.TLSCertFile, c.TLSKeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot load %s and %s (PEM, with an unencrypted key): %w", option.TLSCertFile, option.TLSKeyFile, err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

func (c Config) passwordMechanism() (sasl.Mechanism, error) {
	password, err := optionfile.ReadSecret(option.SASLPasswordFile, c.SASLPasswordFile, string(c.SASLPassword))
	if err != nil {
		return nil, err
	}
	if c.SASLUsername == "" || password == "" {
		return nil, fmt.Errorf("SASL needs %s, and a password in %s or %s", option.SASLUsername, option.SASLPassword, option.SASLPasswordFile)
	}
	switch c.SASLMechanism {
	case Plain:
		return plain.Mechanism{Username: c.SASLUsername, Password: password}, nil
	case ScramSHA256:
		return newScram(scram.SHA256, c.SASLUsername, password)
	case ScramSHA512:
		return newScram(scram.SHA512, c.SASLUsername, password)
	default:
		return nil, fmt.Errorf("unknown SASL mechanism %q: use %s, %s, %s or %s", c.SASLMechanism, Plain, ScramSHA256, ScramSHA512, OAuthBearer)
	}
}

func newScram(hash scram.Algorithm, username, password string) (sasl.Mechanism, error) {
	mechanism, err := scram.Mechanism(hash, username, password)
	if err != nil {
		// The library's error quotes the password, so it is dropped.
		return nil, errors.New("the SASL user name or password holds a character that SCRAM does not allow")
	}
	return mechanism, nil
}

func (c Config) tokenSource(log *zap.Logger) (oauth.Source, error) {
	for _, pair := range c.OAuthExtensions {
		if err := oauth.CheckExtension(pair); err != nil {
			return nil, fmt.Errorf("%s %w", option.OAuthExtensions, err)
		}
	}
	if c.OAuthTokenFile != "" {
		return oauth.File(c.OAuthTokenFile), nil
	}
	if c.OAuthTokenURL == "" || c.OAuthClientID == "" {
		return nil, fmt.Errorf("OAUTHBEARER needs %s, or %s and %s", option.OAuthTokenFile, option.OAuthTokenURL, option.OAuthClientID)
	}
	authorities, err := optionfile.ReadAuthorities(option.OAuthCAFile, c.OAuthCAFile)
	return oauth.NewProvider(oauth.Credentials{
		TokenURL: c.OAuthTokenURL, ClientID: c.OAuthClientID, Secret: c.clientSecret, Scope: c.OAuthScope, Authorities: authorities,
	}, log), err
}

func (c Config) clientSecret() (string, error) {
	secret, err := optionfile.ReadSecret(option.OAuthClientSecretFile, c.OAuthClientSecretFile, string(c.OAuthClientSecret))
	if err == nil && secret == "" {
		err = fmt.Errorf("%s needs a secret, in %s or %s", option.OAuthClientID, option.OAuthClientSecret, option.OAuthClientSecretFile)
	}
	return secret, err
}

// exposure says which secret would cross the network unencrypted, if any.
func (c Config) exposure() string {
	switch {
	case c.SASLMechanism == Plain && !c.usesTLS():
		return "SASL PLAIN without TLS sends the password unencrypted"
	case c.SASLMechanism == OAuthBearer && strings.HasPrefix(strings.ToLower(c.OAuthTokenURL), "http:"):
		return fmt.Sprintf("an %s without https sends the client secret unencrypted", option.OAuthTokenURL)
	case c.SASLMechanism == OAuthBearer && !c.usesTLS():
		return "SASL OAUTHBEARER without TLS sends the token unencrypted"
	}
	return ""
}
