package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/segmentio/kafka-go/sasl"

	"github.com/streamopt/streamopt/internal/kafka/oauth"
	"github.com/streamopt/streamopt/internal/option"
)

// sessionShare is the part of a SASL session after which a connection logs in
// again (KIP-368). It is above the part after which an OAuth token is renewed,
// so that the new session gets a new token.
const sessionShare = 0.85

var (
	errLoginRefused = errors.New("it refused the SASL login")
	// errSessionLost marks a failure to log in again, which a new connection may
	// cure: a broker refuses that on the old one for another user, or too soon.
	errSessionLost = errors.New("its SASL session could not be renewed")
)

// credentialsError is a failure to get a password or token, which is no broker's fault.
type credentialsError struct{ error }

// logIn authenticates a connection, for the first time or again.
func (d *dialer) logIn(ctx context.Context, connection *conn) error {
	switch d.SASLMechanism {
	case "":
		return nil
	case OAuthBearer:
		return d.logInWithToken(ctx, connection)
	default:
		mechanism, err := d.passwordMechanism()
		if err != nil {
			return credentialsError{err}
		}
		err = connection.authenticate(ctx, mechanism)
		if errors.Is(err, errLoginRefused) {
			return fmt.Errorf("%w of %q: wrong user name or password", err, d.SASLUsername)
		}
		return err
	}
}

func (d *dialer) logInWithToken(ctx context.Context, connection *conn) error {
	token, err := d.tokens.Token(ctx)
	if err != nil {
		return credentialsError{err}
	}
	err = connection.authenticate(ctx, oauth.Login{Token: token, Extensions: d.OAuthExtensions})
	if errors.Is(err, errLoginRefused) {
		err = new(oauth.RefusedError)
	}
	if errors.As(err, new(*oauth.RefusedError)) {
		d.tokens.Refused(token)
	}
	return err
}

// authenticate runs a SASL exchange, and notes when the next is due.
func (c *conn) authenticate(ctx context.Context, mechanism sasl.Mechanism) error {
	if err := c.offerMechanism(mechanism.Name()); err != nil {
		return err
	}
	session, proof, err := mechanism.Start(ctx)
	for done := false; !done && err == nil; {
		var response *saslauthenticate.Response
		sent := time.Now()
		response, err = roundTrip[*saslauthenticate.Response](c, &saslauthenticate.Request{AuthBytes: proof})
		// Some brokers refuse a login by hanging up.
		if hungUp(err) || err == nil && response.ErrorCode != 0 {
			return errLoginRefused
		}
		if err != nil {
			return err
		}
		done, proof, err = session.Next(ctx, response.AuthBytes)
		if done && response.SessionLifetimeMs > 0 {
			const longestSession = 365 * 24 * time.Hour // keeps the arithmetic in range
			lifetime := time.Duration(min(response.SessionLifetimeMs, longestSession.Milliseconds())) * time.Millisecond
			c.renewAt = sent.Add(time.Duration(sessionShare * float64(lifetime)))
		}
	}
	return err
}

func (c *conn) offerMechanism(name string) error {
	response, err := roundTrip[*saslhandshake.Response](c, &saslhandshake.Request{Mechanism: name})
	switch {
	case err != nil:
		return err
	case kafka.Error(response.ErrorCode) == kafka.UnsupportedSASLMechanism:
		return fmt.Errorf("it offers the SASL mechanisms %q, not %s: set %s", response.Mechanisms, name, option.SASLMechanism)
	case response.ErrorCode != 0:
		return fmt.Errorf("it does not use SASL on this port: leave out %s", option.SASLMechanism)
	}
	return nil
}

// renewSession logs in again if that is due. A broker closes a connection on
// which any other request comes after the session's end.
func (c *conn) renewSession() error {
	if c.renewAt.IsZero() || time.Now().Before(c.renewAt) {
		return nil
	}
	c.renewAt = time.Time{}
	if err := c.dialer.logIn(c.ctx, c); err != nil {
		return fmt.Errorf("%w: %w", errSessionLost, err)
	}
	return nil
}
