// Command kafka measures the daemon against a broker: its rate beside loops
// that only fetch, the time from a record to the iterate that contains it, and
// its cost when idle. It prints Markdown tables. "make bench-kafka" runs it
// against a fresh Apache Kafka node, with which it shares the machine.
//
// With --group, as in "make bench-group", it measures a consumer group: its
// rate, the time of a takeover, and the cost of a partition.
//
// It leaves its topics behind, so give it a broker that you can throw away.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const dim, rank = 200, 5

type bench struct {
	brokers, binary, dir string
	records, repeats     int
	group                bool
	idle                 time.Duration
	client               *kafkaconn.Client
}

func main() {
	var b bench
	pflag.StringVar(&b.brokers, "brokers", os.Getenv("KAFKA_BROKERS"), "a broker without TLS or SASL")
	pflag.StringVar(&b.binary, "binary", "bin/streamopt", "the program to measure")
	pflag.IntVar(&b.records, "records", 1_000_000, "records in each topic of the rate measurement")
	pflag.IntVar(&b.repeats, "repeats", 5, "timed passes, of which the median is shown")
	pflag.DurationVar(&b.idle, "idle", 30*time.Second, "how long to watch an idle daemon")
	pflag.BoolVar(&b.group, "group", false, "measure a consumer group in place of a single daemon")
	pflag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench/kafka:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context) (err error) {
	if b.records < 1 || b.repeats < 1 {
		return errors.New("--records and --repeats must be positive")
	}
	b.dir, err = os.MkdirTemp("", "bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	b.client, err = kafkaconn.Connect(ctx, b.cluster(), nil)
	if err != nil {
		return err
	}
	defer b.client.Close()
	measures := []func(context.Context) error{b.rates, b.latencies, b.idleCost}
	if b.group {
		measures = []func(context.Context) error{b.groupRates, b.takeovers, b.partitionCost}
	}
	for _, measure := range measures {
		if err := measure(ctx); err != nil {
			return err
		}
		fmt.Println()
	}
	return nil
}

func (b *bench) cluster() kafkaconn.Config {
	return kafkaconn.Config{Brokers: strings.Split(b.brokers, ",")}
}

// name is new each time, for a topic or a model.
func (b *bench) name() string { return fmt.Sprintf("bench-%x", time.Now().UnixNano()) }
