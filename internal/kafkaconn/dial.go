package kafkaconn

import (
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

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
)

// dialLimit covers TCP, TLS and SASL together.
const dialLimit = 10 * time.Second

// dial opens an authenticated connection.
func (c Config) dial(ctx context.Context, address string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialLimit)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if socket, err = c.encrypt(ctx, socket, address); err != nil {
		return nil, err
	}
	connection := &conn{socket: patientConn{socket}}
	err = connection.use(ctx, func(connection *conn) error {
		if err := c.negotiate(connection); err != nil {
			return err
		}
		return c.authenticate(ctx, connection)
	})
	return connection, err
}

// encrypt wraps socket in TLS if that is configured, and closes it on failure.
func (c Config) encrypt(ctx context.Context, socket net.Conn, address string) (net.Conn, error) {
	config, err := c.tlsConfig()
	if err == nil && config == nil {
		return socket, nil
	}
	if err == nil {
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(address) // it was just dialled
		}
		encrypted := tls.Client(socket, config)
		if err = encrypted.HandshakeContext(ctx); err == nil {
			return encrypted, nil
		}
	}
	_ = socket.Close()
	return nil, explainHandshake(err)
}

func explainHandshake(err error) error {
	var untrusted x509.UnknownAuthorityError
	var misnamed x509.HostnameError
	var notTLS tls.RecordHeaderError
	switch {
	case errors.As(err, &untrusted):
		return errors.New("its TLS certificate comes from an unknown authority: name that authority's certificate with --tls-ca")
	case errors.As(err, &misnamed):
		return fmt.Errorf("its TLS certificate is not for %q: set --tls-server-name", misnamed.Host)
	case errors.As(err, &notTLS), hungUp(err):
		return errors.New("it broke off the TLS handshake: check that this port uses TLS")
	case timedOut(err):
		return errors.New("it did not answer the TLS handshake: check that this port uses TLS")
	}
	return err
}

func (c Config) negotiate(connection *conn) error {
	response, err := roundTrip[*apiversions.Response](connection, new(apiversions.Request))
	switch {
	case err == nil:
	case !c.usesTLS() && hungUp(err):
		return errors.New("it closed the connection: if it expects TLS, set --tls")
	// Under TLS 1.3 a refused client certificate shows only at the first read.
	case c.usesTLS() && (hungUp(err) || strings.Contains(err.Error(), "remote error: tls")):
		return fmt.Errorf("it refused the TLS session (%s): if it expects a client certificate, check --tls-cert and --tls-key", describe(err))
	default:
		return err
	}
	connection.newest = make(map[protocol.ApiKey]int16, len(response.ApiKeys))
	for _, api := range response.ApiKeys {
		connection.newest[protocol.ApiKey(api.ApiKey)] = api.MaxVersion
	}
	if connection.newest[protocol.Fetch] < oldestFetch {
		return errors.New("it is not a Kafka broker of version 2.4 or later")
	}
	return nil
}

func (c Config) authenticate(ctx context.Context, connection *conn) error {
	mechanism, err := c.authenticator()
	if err != nil || mechanism == nil {
		return err
	}
	if err := c.offerMechanism(connection); err != nil {
		return err
	}
	denied := fmt.Errorf("it refused the SASL login of %q: wrong user name or password", c.SASLUsername)
	session, proof, err := mechanism.Start(ctx)
	for done := false; !done && err == nil; {
		var response *saslauthenticate.Response
		response, err = roundTrip[*saslauthenticate.Response](connection, &saslauthenticate.Request{AuthBytes: proof})
		// Some brokers refuse a login by hanging up.
		if hungUp(err) || err == nil && response.ErrorCode != 0 {
			return denied
		}
		if err == nil {
			done, proof, err = session.Next(ctx, response.AuthBytes)
		}
	}
	return err
}

func (c Config) offerMechanism(connection *conn) error {
	response, err := roundTrip[*saslhandshake.Response](connection, &saslhandshake.Request{Mechanism: string(c.SASLMechanism)})
	switch {
	case err != nil:
		return err
	case kafka.Error(response.ErrorCode) == kafka.UnsupportedSASLMechanism:
		return fmt.Errorf("it offers the SASL mechanisms %q, not %s: set --sasl-mechanism", response.Mechanisms, c.SASLMechanism)
	case response.ErrorCode != 0:
		return errors.New("it does not use SASL on this port: leave out --sasl-mechanism")
	}
	return nil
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
	var lookup *net.DNSError
	var system syscall.Errno
	switch {
	case errors.As(err, &lookup):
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
