package kafkaconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/oauth"
	"github.com/streamopt/streamopt/internal/option"
)

// dialLimit covers TCP, TLS and SASL together.
const dialLimit = 10 * time.Second

// dialer is a checked Config, with what its connections share.
type dialer struct {
	Config
	// tokens is nil unless the mechanism is OAuthBearer.
	tokens    oauth.Source
	throttles throttles
}

// newDialer finds mistakes before any broker is dialled.
func newDialer(config Config, log *zap.Logger) (*dialer, error) {
	d := &dialer{Config: config, throttles: throttles{log: log, until: map[throttled]time.Time{}}}
	if len(d.addresses()) == 0 {
		return nil, fmt.Errorf("no Kafka broker is given: set %s", option.Brokers)
	}
	_, err := d.tlsConfig()
	if err != nil {
		return nil, err
	}
	if config.SASLMechanism == OAuthBearer {
		d.tokens, err = d.tokenSource(log)
	} else if config.SASLMechanism != "" {
		_, err = d.passwordMechanism()
	}
	return d, err
}

// dial opens an authenticated connection.
func (d *dialer) dial(ctx context.Context, address string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialLimit)
	defer cancel()
	socket, err := d.openSocket(ctx, address)
	if err != nil {
		return nil, err
	}
	connection := &conn{dialer: d, address: address, socket: patientConn{socket}}
	err = connection.use(ctx, func() error {
		if err := d.negotiate(connection); err != nil {
			return err
		}
		return d.logIn(ctx, connection)
	})
	return connection, err
}

// openSocket connects, through TLS if that is configured.
func (d *dialer) openSocket(ctx context.Context, address string) (net.Conn, error) {
	config, err := d.tlsConfig()
	if err != nil {
		return nil, err
	}
	if config == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	socket, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", address)
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return nil, err
	}
	return socket, explainHandshake(err)
}

func explainHandshake(err error) error {
	var misnamed x509.HostnameError
	switch {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Errorf("its TLS certificate comes from an unknown authority: name that authority's certificate with %s", option.TLSCAFile)
	case errors.As(err, &misnamed):
		return fmt.Errorf("its TLS certificate is not for %q: set %s", misnamed.Host, option.TLSServerName)
	case errors.As(err, new(tls.RecordHeaderError)), hungUp(err):
		return errors.New("it broke off the TLS handshake: check that this port uses TLS")
	case timedOut(err):
		return errors.New("it did not answer the TLS handshake: check that this port uses TLS")
	}
	return err
}

func (d *dialer) negotiate(connection *conn) error {
	response, err := roundTrip[*apiversions.Response](connection, new(apiversions.Request))
	switch {
	case err == nil:
	case !d.usesTLS() && hungUp(err):
		return fmt.Errorf("it closed the connection: if it expects TLS, set %s", option.TLS)
	// Under TLS 1.3 a refused client certificate shows only at the first read.
	case d.usesTLS() && (hungUp(err) || strings.Contains(err.Error(), "remote error: tls")):
		return fmt.Errorf("it refused the TLS session (%s): if it expects a client certificate, check %s and %s",
			describe(err), option.TLSCertFile, option.TLSKeyFile)
	default:
		return err
	}
	connection.versions = map[protocol.ApiKey]apiversions.ApiKeyResponse{}
	for _, api := range response.ApiKeys {
		connection.versions[protocol.ApiKey(api.ApiKey)] = api
	}
	return cmp.Or(connection.checkVersion(protocol.Metadata, metadataWithIDs), connection.checkVersion(protocol.Fetch, fetchByID))
}

func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

func timedOut(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded)
}

// describe words a network error without Go's chain of operations and addresses.
func describe(err error) string {
	var system syscall.Errno
	switch {
	case errors.As(err, new(*net.DNSError)):
		return "its host name does not resolve"
	case timedOut(err):
		return "it did not answer in time"
	case hungUp(err):
		return "it closed the connection"
	case errors.As(err, new(*net.OpError)) && errors.As(err, &system):
		return system.Error()
	}
	return err.Error()
}
