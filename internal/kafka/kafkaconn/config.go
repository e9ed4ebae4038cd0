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
	public "github.com/streamopt/streamopt/internal/kafkaconn"
	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/option/optionfile"
)

const defaultPort = "9092"

// Config says how to reach a Kafka cluster.
type Config = public.Config

// Mechanism names a SASL mechanism.
type Mechanism = public.Mechanism

// Secret is a string that prints as a placeholder.
type Secret = public.Secret

// The supported SASL mechanisms.
const (
	Plain       Mechanism = "PLAIN"
	ScramSHA256 Mechanism = "SCRAM-SHA-256"
	ScramSHA512 Mechanism = "SCRAM-SHA-512"
	OAuthBearer Mechanism = "OAUTHBEARER"
)

func (d *dialer) addresses() []string {
	var addresses []string
	for _, address := range d.Brokers {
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

func (d *dialer) usesTLS() bool {
	return d.TLS || d.TLSCAFile != "" || d.TLSCertFile != "" || d.TLSKeyFile != "" || d.TLSServerName != ""
}

// tlsConfig returns nil for plain connections.
func (d *dialer) tlsConfig() (*tls.Config, error) {
	if !d.usesTLS() {
		return nil, nil
	}
	authorities, err := optionfile.ReadAuthorities(option.TLSCAFile, d.TLSCAFile)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: d.TLSServerName, RootCAs: authorities}
	if (d.TLSCertFile == "") != (d.TLSKeyFile == "") {
		return nil, fmt.Errorf("mutual TLS needs both %s and %s", option.TLSCertFile, option.TLSKeyFile)
	}
	if d.TLSCertFile != "" {
		certificate, err := tls.LoadX509KeyPair(d.TLSCertFile, d.TLSKeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot load %s and %s (PEM, with an unencrypted key): %w", option.TLSCertFile, option.TLSKeyFile, err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

func (d *dialer) passwordMechanism() (sasl.Mechanism, error) {
	password, err := optionfile.ReadSecret(option.SASLPasswordFile, d.SASLPasswordFile, string(d.SASLPassword))
	if err != nil {
		return nil, err
	}
	if d.SASLUsername == "" || password == "" {
		return nil, fmt.Errorf("SASL needs %s, and a password in %s or %s", option.SASLUsername, option.SASLPassword, option.SASLPasswordFile)
	}
	switch d.SASLMechanism {
	case Plain:
		return plain.Mechanism{Username: d.SASLUsername, Password: password}, nil
	case ScramSHA256:
		return newScram(scram.SHA256, d.SASLUsername, password)
	case ScramSHA512:
		return newScram(scram.SHA512, d.SASLUsername, password)
	default:
		return nil, fmt.Errorf("unknown SASL mechanism %q: use %s, %s, %s or %s", d.SASLMechanism, Plain, ScramSHA256, ScramSHA512, OAuthBearer)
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

func (d *dialer) tokenSource(log *zap.Logger) (oauth.Source, error) {
	for _, pair := range d.OAuthExtensions {
		if err := oauth.CheckExtension(pair); err != nil {
			return nil, fmt.Errorf("%s %w", option.OAuthExtensions, err)
		}
	}
	if d.OAuthTokenFile != "" {
		return oauth.File(d.OAuthTokenFile), nil
	}
	if d.OAuthTokenURL == "" || d.OAuthClientID == "" {
		return nil, fmt.Errorf("OAUTHBEARER needs %s, or %s and %s", option.OAuthTokenFile, option.OAuthTokenURL, option.OAuthClientID)
	}
	authorities, err := optionfile.ReadAuthorities(option.OAuthCAFile, d.OAuthCAFile)
	return oauth.NewProvider(oauth.Credentials{
		TokenURL: d.OAuthTokenURL, ClientID: d.OAuthClientID, Secret: d.clientSecret, Scope: d.OAuthScope, Authorities: authorities,
	}, log), err
}

func (d *dialer) clientSecret() (string, error) {
	secret, err := optionfile.ReadSecret(option.OAuthClientSecretFile, d.OAuthClientSecretFile, string(d.OAuthClientSecret))
	if err == nil && secret == "" {
		err = fmt.Errorf("%s needs a secret, in %s or %s", option.OAuthClientID, option.OAuthClientSecret, option.OAuthClientSecretFile)
	}
	return secret, err
}

// exposure says which secret would cross the network unencrypted, if any.
func (d *dialer) exposure() string {
	switch {
	case d.SASLMechanism == Plain && !d.usesTLS():
		return "SASL PLAIN without TLS sends the password unencrypted"
	case d.SASLMechanism == OAuthBearer && strings.HasPrefix(strings.ToLower(d.OAuthTokenURL), "http:"):
		return fmt.Sprintf("an %s without https sends the client secret unencrypted", option.OAuthTokenURL)
	case d.SASLMechanism == OAuthBearer && !d.usesTLS():
		return "SASL OAUTHBEARER without TLS sends the token unencrypted"
	}
	return ""
}
