// Package kafkatest gives a test a Kafka cluster over TCP, and franz-go as an
// independent client with which to fill and inspect it.
//
// The cluster is kfake, in process. Under scripts/withkafka, as in
// "make test-kafka", it is Apache Kafka. That one node serves every test, so
// take topic and group names from [Cluster.Topic] and [Cluster.Name]. A test
// of several nodes, or of other broker settings, takes a [Dedicated] cluster.
package kafkatest

import (
	"context"
	"crypto/rand"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
)

// patience bounds every wait. It only matters when a test fails.
const patience = 90 * time.Second

// Cluster lives as long as its test. Its methods fail the test on any error.
type Cluster struct {
	// Brokers lists the addresses, separated by commas.
	Brokers string
	// Fake injects faults. It is nil on Apache Kafka.
	Fake *kfake.Cluster

	t    testing.TB
	node *apache.Node
	// nodes is set for a cluster from [Dedicated]. Node 1 comes first.
	nodes []*apache.Server
	// restart holds the options with which a stopped kfake starts again.
	restart []kfake.Opt
	// login holds what franz-go needs to pass a secured kfake.
	login  []kgo.Opt
	client *kgo.Client
}

// New returns Apache Kafka if the environment names a node, and else kfake.
func New(tb testing.TB) *Cluster {
	tb.Helper()
	if apache.Available() {
		return Apache(tb)
	}
	return Fake(tb)
}

// Apache returns Apache Kafka, or skips the test.
func Apache(tb testing.TB) *Cluster {
	tb.Helper()
	node := sharedNode(tb)
	c := At(tb, node.Plain)
	c.node = node
	return c
}

// sharedNode returns the node that the environment names, or skips the test.
func sharedNode(tb testing.TB) *apache.Node {
	tb.Helper()
	if !apache.Available() {
		tb.Skip("needs Apache Kafka: run make test-kafka")
	}
	node, err := apache.Attach()
	if err != nil {
		tb.Fatal(err)
	}
	return node
}

// At wraps a broker that the test started by other means.
func At(tb testing.TB, brokers string) *Cluster {
	tb.Helper()
	c := &Cluster{Brokers: brokers, t: tb}
	c.client = c.Client()
	return c
}

// Fake always returns kfake, with one broker unless the options say otherwise.
func Fake(tb testing.TB, options ...kfake.Opt) *Cluster {
	tb.Helper()
	fake := startFake(tb, options)
	c := At(tb, strings.Join(fake.ListenAddrs(), ","))
	c.Fake = fake
	return c
}

func startFake(tb testing.TB, options []kfake.Opt) *kfake.Cluster {
	tb.Helper()
	// Like Apache Kafka by default, it creates a topic for a client that asks.
	defaults := []kfake.Opt{kfake.NumBrokers(1), kfake.DefaultNumPartitions(1), kfake.AllowAutoTopicCreation()}
	fake, err := kfake.NewCluster(append(defaults, options...)...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(fake.Close)
	return fake
}

// Restartable is New for a test that calls Stop and Start. Such a test must
// not be parallel, because on Apache Kafka it stops the node of all tests.
func Restartable(tb testing.TB) *Cluster {
	tb.Helper()
	if apache.Available() {
		c := Apache(tb)
		tb.Cleanup(c.Start)
		return c
	}
	stored := kfake.DataDir(tb.TempDir())
	c := Fake(tb, stored)
	_, port, _ := net.SplitHostPort(c.Brokers)
	number, _ := strconv.Atoi(port)
	c.restart = []kfake.Opt{stored, kfake.Ports(number)}
	return c
}

// Stop shuts the broker down in good order.
func (c *Cluster) Stop() { c.do(apache.Stop) }

// Kill is Stop without warning, where the broker is a process.
func (c *Cluster) Kill() { c.do(apache.Kill) }

// Start brings a stopped broker back, with its log, on the same port.
func (c *Cluster) Start() { c.do(apache.Start) }

func (c *Cluster) do(action apache.Action) {
	c.t.Helper()
	switch {
	case c.node != nil:
		c.must(c.node.Do(action))
	case action == apache.Start:
		c.Fake = startFake(c.t, c.restart)
	default:
		c.Fake.Close()
	}
}

// Config returns the settings that reach the cluster.
func (c *Cluster) Config() kafkaconn.Config {
	return kafkaconn.Config{Brokers: strings.Split(c.Brokers, ",")}
}

// Name returns a topic or group name that no other test uses.
func (c *Cluster) Name(prefix string) string {
	return prefix + "-" + strings.ToLower(rand.Text()[:10])
}

// Client returns a new franz-go client that writes, uncompressed, to the
// partition named in each record.
func (c *Cluster) Client(options ...kgo.Opt) *kgo.Client {
	c.t.Helper()
	client, err := kgo.NewClient(slices.Concat([]kgo.Opt{
		kgo.SeedBrokers(c.Config().Brokers...), kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.ProducerLinger(0),
		kgo.MetadataMinAge(50 * time.Millisecond), kgo.UnknownTopicRetries(-1), kgo.DisableClientMetrics(),
		kgo.RetryBackoffFn(func(int) time.Duration { return 50 * time.Millisecond }),
	}, c.login, options)...)
	c.must(err)
	c.t.Cleanup(client.Close)
	return client
}

// Await polls until done holds.
func (c *Cluster) Await(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (c *Cluster) context() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	c.t.Cleanup(cancel)
	return ctx
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// Refusing returns a loopback address that refuses connections for as long as
// the test lasts. It is the near end of a connection, so no listener gets it.
func Refusing(tb testing.TB) string {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = listener.Close() })
	connection, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = connection.Close() })
	return connection.LocalAddr().String()
}
