package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/metadata"
	"go.uber.org/zap"
)

const (
	// startGrace lets a broker or topic appear that was started with the daemon.
	startGrace = 2 * time.Second
	// adminGrace keeps routine waits, such as a new topic's election, out of the log.
	adminGrace = 2 * time.Second
	// maxIdleConns is per broker.
	maxIdleConns = 4
)

// plainWarning is given once, though a daemon connects several times.
var plainWarning sync.Once

// Client holds connections to one cluster. It starts no goroutine of its own
// and is safe for concurrent use.
type Client struct {
	config Config
	log    *zap.Logger

	mu sync.Mutex
	// known lists the brokers to ask for metadata, the likeliest to answer first.
	known  []string
	idle   map[string][]*conn
	closed bool
}

// Connect checks that the cluster answers. Its errors are sentences for the
// user. A nil logger discards.
func Connect(ctx context.Context, config Config, log *zap.Logger) (*Client, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if log == nil {
		log = zap.NewNop()
	}
	if config.SASLMechanism == Plain && !config.usesTLS() {
		plainWarning.Do(func() { log.Warn("SASL PLAIN without TLS sends the password unencrypted") })
	}
	c := &Client{config: config, log: log, known: config.addresses(), idle: map[string][]*conn{}}
	members, err := c.greet(ctx)
	for deadline := time.Now().Add(startGrace); errors.Is(err, syscall.ECONNREFUSED) && time.Now().Before(deadline); {
		sleep(ctx, 2*firstPause)
		members, err = c.greet(ctx)
	}
	if err == nil {
		err = c.checkAdvertised(ctx, members)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// greet lists the cluster's brokers. That needs a login, which dialling does not.
func (c *Client) greet(ctx context.Context) (members []string, err error) {
	err = c.withAnyBroker(ctx, func(connection *conn) error {
		response, err := roundTrip[*metadata.Response](connection, &metadata.Request{TopicNames: []string{}})
		if err == nil {
			members = slices.Sorted(maps.Values(brokerAddresses(response)))
		} else if hungUp(err) && c.config.SASLMechanism == "" {
			return errors.New("it closed the connection: if it expects a login, set --sasl-mechanism")
		}
		return err
	})
	return members, err
}

// checkAdvertised catches a cluster that answers but sends its clients on to
// addresses they cannot reach, as one in a container often does.
func (c *Client) checkAdvertised(ctx context.Context, members []string) (err error) {
	for _, address := range members {
		if err = c.withBroker(ctx, address, func(*conn) error { return nil }); err == nil {
			return nil
		}
	}
	if err != nil {
		err = fmt.Errorf("%w; the cluster gave that address, so check its advertised.listeners", err)
	}
	return err
}

// Close drops the connections. Close readers and committers first.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, connections := range c.idle {
		for _, connection := range connections {
			connection.close()
		}
	}
	c.idle, c.closed = nil, true
}

// withBroker runs exchange on a connection to address. Brokers close idle
// connections and expired logins, so one found closed is replaced at once.
func (c *Client) withBroker(ctx context.Context, address string, exchange func(*conn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	connection, err := c.takeIdle(address)
	if err != nil {
		return err
	}
	if connection != nil {
		err = connection.use(ctx, exchange)
	}
	if connection == nil || hungUp(err) {
		if connection, err = c.config.dial(ctx, address); err == nil {
			err = connection.use(ctx, exchange)
		}
	}
	if err != nil {
		return &brokerError{address, err}
	}
	c.putIdle(address, connection)
	return nil
}

func (c *Client) takeIdle(address string) (*conn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, permanent(errors.New("the Kafka client is closed"))
	}
	idle := c.idle[address]
	if len(idle) == 0 {
		return nil, nil
	}
	c.idle[address] = idle[:len(idle)-1]
	return idle[len(idle)-1], nil
}

func (c *Client) putIdle(address string, connection *conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || len(c.idle[address]) >= maxIdleConns {
		connection.close()
		return
	}
	c.idle[address] = append(c.idle[address], connection)
}

// withAnyBroker tries the known brokers in turn. If all fail it returns the
// most telling error: a broker that refuses a login says more than one that is down.
func (c *Client) withAnyBroker(ctx context.Context, exchange func(*conn) error) error {
	c.mu.Lock()
	known := c.known
	c.mu.Unlock()
	var failure error
	for _, address := range known {
		err := c.withBroker(ctx, address, exchange)
		if err == nil {
			c.prefer(address)
			return nil
		}
		if failure == nil || errors.Is(failure, syscall.ECONNREFUSED) && !errors.Is(err, syscall.ECONNREFUSED) {
			failure = err
		}
	}
	return failure
}

// prefer moves a broker to the front of those to ask.
func (c *Client) prefer(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = distinct([]string{address}, c.known)
}

// learn replaces the brokers to fall back on with the cluster's present members.
func (c *Client) learn(members []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = distinct(c.known[:1], c.config.addresses(), members)
}

func distinct(lists ...[]string) []string {
	var all []string
	for _, address := range slices.Concat(lists...) {
		if !slices.Contains(all, address) {
			all = append(all, address)
		}
	}
	return all
}

// ask sends one request to the broker at address.
func ask[Response protocol.Message](ctx context.Context, c *Client, address string, request protocol.Message) (response Response, err error) {
	err = c.withBroker(ctx, address, func(connection *conn) (err error) {
		response, err = roundTrip[Response](connection, request)
		return err
	})
	return response, err
}

// askAny sends one request to whichever broker answers.
func askAny[Response protocol.Message](ctx context.Context, c *Client, request protocol.Message) (response Response, err error) {
	err = c.withAnyBroker(ctx, func(connection *conn) (err error) {
		response, err = roundTrip[Response](connection, request)
		return err
	})
	return response, err
}

// retry rides out faults during a one-off request.
func (c *Client) retry(ctx context.Context, activity string, attempt func() error) error {
	return (&outage{log: c.log, activity: activity, grace: adminGrace}).retry(ctx, attempt)
}
