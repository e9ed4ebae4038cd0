// Package broker embeds a single Kafka-protocol broker, franz-go's kfake, for
// the demo and for trying things. Clients reach it over TCP like any cluster.
// It has no authentication, so it serves on loopback only.
package broker

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"
	"github.com/twmb/franz-go/pkg/kfake"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/option"
)

// cleanInterval is how often retention and compaction run.
const cleanInterval = 10 * time.Second

// Topic is a topic to create at the start, unless the data directory has it.
type Topic struct {
	Name string
	// Partitions defaults to 1.
	Partitions int
	// RetentionBytes bounds each partition, by dropping its oldest records.
	// The default keeps everything for seven days.
	RetentionBytes int64
}

// Options configure a broker. The zero value serves from memory on a free port.
type Options struct {
	// Listen is a loopback HOST:PORT, or :PORT.
	Listen string
	// DataDir, when set, keeps the log across restarts.
	DataDir string
	Topics  []Topic
	Logger  *zap.Logger
}

// Broker is a running broker.
type Broker struct {
	cluster *kfake.Cluster
	lock    *flock.Flock
}

// Start returns once the broker accepts connections and has its topics.
func Start(options Options) (_ *Broker, err error) {
	if options.Logger == nil {
		options.Logger = zap.NewNop()
	}
	b := new(Broker)
	defer func() {
		if err != nil {
			b.Close()
		}
	}()
	b.lock, err = lockDir(options.DataDir)
	if err != nil {
		return nil, err
	}
	listener, err := listen(options.Listen)
	if err != nil {
		return nil, err
	}
	b.cluster, err = kfake.NewCluster(
		kfake.NumBrokers(1), kfake.DefaultNumPartitions(1), kfake.DataDir(options.DataDir),
		kfake.ListenFn(func(_, _ string) (net.Listener, error) { return listener, nil }),
		kfake.BrokerConfigs(map[string]string{"log.cleaner.backoff.ms": strconv.FormatInt(cleanInterval.Milliseconds(), 10)}),
		kfake.WithLogger(errorLog{options.Logger}),
	)
	if err != nil {
		_ = listener.Close() // kfake may have closed it
		return nil, fmt.Errorf("cannot start the broker: %w", err)
	}
	for _, topic := range options.Topics {
		if err := b.ensure(topic); err != nil {
			return nil, err
		}
	}
	return b, nil
}

// Addr returns the HOST:PORT that clients connect to.
func (b *Broker) Addr() string { return b.cluster.ListenAddrs()[0] }

// Close saves the log, if there is a data directory, and stops serving.
func (b *Broker) Close() {
	if b.cluster != nil {
		b.cluster.Close()
	}
	if b.lock != nil {
		_ = b.lock.Close() // the lock ends with the process in any case
	}
}

func (b *Broker) ensure(topic Topic) error {
	if err := kafkaconn.CheckTopicName(topic.Name); err != nil {
		return err
	}
	wanted := max(topic.Partitions, 1)
	if found := len(b.cluster.PartitionInfos(topic.Name)); found == wanted {
		return nil
	} else if found > 0 {
		return fmt.Errorf("topic %q has %d partitions in the data directory, not %d", topic.Name, found, wanted)
	}
	settings := map[string]string{}
	if topic.RetentionBytes > 0 {
		settings["retention.bytes"] = strconv.FormatInt(topic.RetentionBytes, 10)
	}
	if err := b.cluster.CreateTopic(topic.Name, int32(wanted), settings); err != nil {
		return fmt.Errorf("cannot create topic %q: %w", topic.Name, err)
	}
	return nil
}

func lockDir(dir string) (*flock.Flock, error) {
	if dir == "" {
		return nil, nil
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w", err)
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if held, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w", err)
	} else if !held {
		return nil, fmt.Errorf("another broker is using the data directory %q", dir)
	}
	return lock, nil
}

func listen(address string) (net.Listener, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: give HOST:PORT", address)
	}
	if host == "" || host == "localhost" {
		host = "127.0.0.1"
	}
	if !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("cannot listen on %q: this broker has no authentication, so it serves on loopback only", address)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("another program is listening on %s: choose another port with %s", address, option.Listen)
	}
	return listener, err
}

// errorLog passes on kfake's errors and warnings.
type errorLog struct{ log *zap.Logger }

func (l errorLog) Logf(level kfake.LogLevel, format string, args ...any) {
	if level <= kfake.LogLevelWarn {
		l.log.Warn("the broker reports a problem", zap.String("error", fmt.Sprintf(format, args...)))
	}
}
