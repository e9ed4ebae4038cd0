package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/option"
)

const (
	// startGrace lets a broker appear that was started with the daemon.
	startGrace        = 2 * time.Second
	startPollInterval = 100 * time.Millisecond
	// adminGrace keeps routine waits, such as a new topic's election, out of the log.
	adminGrace = 2 * time.Second
	// maxIdleConns is per broker.
	maxIdleConns = 4
)

// exposureWarning is given once, though a daemon connects several times.
var exposureWarning sync.Once

// Client holds connections to one cluster. It leaves no goroutine running
// between calls, and is safe for concurrent use.
type Client struct {
	dialer *dialer
	log    *zap.Logger
	// api is kafka-go's client, with this one as its transport.
	api *kafka.Client

	mu sync.Mutex
	// known lists the brokers to ask for metadata, the likeliest to answer first.
	known []string
	idle  map[string][]*conn
	// created holds when this client last saw each topic being created.
	created map[string]time.Time
	closed  bool
}

// Connect checks that the cluster answers. Its errors are sentences for the
// user. A nil logger discards.
func Connect(ctx context.Context, config Config, log *zap.Logger) (*Client, error) {
	if log == nil {
		log = zap.NewNop()
	}
	checked, err := newDialer(config, log)
	if err != nil {
		return nil, err
	}
	if exposure := checked.exposure(); exposure != "" {
		exposureWarning.Do(func() { log.Warn(exposure) })
	}
	c := &Client{dialer: checked, log: log, known: checked.addresses(), idle: map[string][]*conn{}, created: map[string]time.Time{}}
	c.api = &kafka.Client{Addr: wholeCluster, Transport: c}
	members, err := c.greet(ctx)
	for deadline := time.Now().Add(startGrace); isDown(err) && time.Now().Before(deadline); {
		sleep(ctx, startPollInterval)
		members, err = c.greet(ctx)
	}
	if err == nil {
		c.learn(members)
		err = c.checkAdvertised(ctx, members)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// greet lists the cluster's brokers. That needs a login, which dialling does not.
func (c *Client) greet(ctx context.Context) (map[int32]string, error) {
	return withAnyBroker(ctx, c, func(connection *conn) (map[int32]string, error) {
		response, err := connection.metadata()
		if hungUp(err) && c.dialer.SASLMechanism == "" {
			return nil, fmt.Errorf("it closed the connection: if it expects a login, set %s", option.SASLMechanism)
		}
		if err != nil {
			return nil, err
		}
		return brokerAddresses(response), nil
	})
}

// checkAdvertised catches a cluster that answers but sends its clients on to
// addresses they cannot reach, as one in a container often does.
func (c *Client) checkAdvertised(ctx context.Context, members map[int32]string) error {
	_, err := hedge(ctx, slices.Sorted(maps.Values(members)), func(ctx context.Context, address string) (reached bool, err error) {
		return withBroker(ctx, c, address, func(*conn) (bool, error) { return true, nil })
	})
	if err != nil {
		err = fmt.Errorf("%w; the cluster gave that address, so check its advertised.listeners", err)
	}
	return err
}

// Reconnect calls connect, which makes a client of its own, with the brokers
// that this one knows. It tries again for as long as none can be reached: that
// is a mistake at a program's start, but later it is an outage.
func (c *Client) Reconnect(ctx context.Context, connect func(brokers []string) error) error {
	return c.retry(ctx, "connecting to Kafka", func() error {
		err := connect(c.brokers())
		if err != nil && !errors.As(err, new(*brokerError)) {
			return permanent(err)
		}
		return err
	})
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
func withBroker[Result any](ctx context.Context, c *Client, address string, exchange func(*conn) (Result, error)) (result Result, err error) {
	if err := ctx.Err(); err != nil {
		return result, err
	}
	connection, err := c.takeIdle(address)
	if err != nil {
		return result, err
	}
	attempt := func() (err error) {
		result, err = exchange(connection)
		return err
	}
	if connection != nil {
		err = connection.use(ctx, attempt)
	}
	if connection == nil || hungUp(err) || errors.Is(err, errSessionLost) {
		connection, err = c.dialer.dial(ctx, address)
		if err == nil {
			err = connection.use(ctx, attempt)
		}
	}
	if err != nil {
		return result, &brokerError{address, err}
	}
	c.putIdle(address, connection)
	return result, nil
}

// takeIdle passes over connections that are muted for another request's quota.
func (c *Client) takeIdle(address string) (*conn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, permanent(errors.New("the Kafka client is closed"))
	}
	idle := c.idle[address]
	for i, connection := range slices.Backward(idle) {
		if !connection.muted() {
			c.idle[address] = slices.Delete(idle, i, i+1)
			return connection, nil
		}
	}
	return nil, nil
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

// retry rides out faults during a one-off request.
func (c *Client) retry(ctx context.Context, activity string, attempt func() error) error {
	return (&outage{log: c.log, activity: activity, grace: adminGrace}).retry(ctx, attempt)
}
