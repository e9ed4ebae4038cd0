package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// A pass reads all the records of a topic, whose number it is told, or fails.
type pass func(ctx context.Context, topic string, records int) (cost, error)

// A cost is the time that a pass took, and the processor time that its daemons used.
type cost struct{ took, used time.Duration }

func (c cost) rate(records int) float64 { return float64(records) / c.took.Seconds() }

func (b *bench) rates(ctx context.Context) error {
	fmt.Printf("Records a second: %d records of d = %d, rank %d, median of %d passes. The daemon's time is its whole process.\n\n",
		b.records, dim, rank, b.repeats)
	fmt.Println("| records | daemon | kafka-go `Client.Fetch` loop | daemon ÷ that | streamopt's reader alone | daemon ÷ that |")
	fmt.Println("| --- | ---: | ---: | ---: | ---: | ---: |")
	for _, e := range []encoding{float64s, float32s} {
		topic, _, err := b.fill(ctx, newStream(e), 1, b.records)
		if err != nil {
			return err
		}
		costs, err := b.race(ctx, topic, b.records, b.daemonPass(0), b.fetchPass, b.readerPass)
		if err != nil {
			return err
		}
		daemon, fetch, reader := costs[0].rate(b.records), costs[1].rate(b.records), costs[2].rate(b.records)
		fmt.Printf("| float%d | %.0f | %.0f | %.0f%% | %.0f | %.0f%% |\n", 8*e, daemon, fetch, 100*daemon/fetch, reader, 100*daemon/reader)
	}
	return nil
}

// race takes turns among the passes, so that they share any change in the
// machine, and returns their median costs. A first round warms the broker.
func (b *bench) race(ctx context.Context, topic string, records int, passes ...pass) (medians []cost, _ error) {
	took, used := make([][]time.Duration, len(passes)), make([][]time.Duration, len(passes))
	for range b.repeats + 1 {
		for i, pass := range passes {
			c, err := pass(ctx, topic, records)
			if err != nil {
				return nil, err
			}
			took[i], used[i] = append(took[i], c.took), append(used[i], c.used)
		}
	}
	for i := range passes {
		medians = append(medians, cost{quantile(took[i][1:], 0.5), quantile(used[i][1:], 0.5)})
	}
	return medians, nil
}

func quantile(times []time.Duration, q float64) time.Duration {
	return slices.Sorted(slices.Values(times))[int(q*float64(len(times)))]
}

// daemonPass learns a new model in a group of so many members, or with 0 in one daemon without a group.
func (b *bench) daemonPass(members int) pass {
	return func(ctx context.Context, topic string, records int) (c cost, err error) {
		name := b.name()
		flags := []string{"--stop-at-end", "--name", name}
		switch {
		case members > 0:
			flags = append(flags, "--group", name)
		case b.group: // it keeps its checkpoints where the members do
			flags = append(flags, "--group", "", "--checkpoint-topic", name)
		default:
			flags = append(flags, "--checkpoint-dir", filepath.Join(b.dir, name))
		}
		start, running := time.Now(), make([]*instance, max(members, 1))
		for i := range running {
			if running[i], err = b.start(ctx, topic, flags...); err != nil {
				return c, err
			}
		}
		for _, in := range running {
			used, err := in.wait()
			if err != nil {
				return c, err
			}
			c = cost{time.Since(start), c.used + used}
		}
		return c, b.awaitSamples(ctx, topic, name, records)
	}
}

// fetchPass is the fastest way to read with kafka-go. It does not look at the values.
func (b *bench) fetchPass(ctx context.Context, topic string, records int) (cost, error) {
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: kafka.TCP(b.cluster().Brokers...), Transport: transport}
	start, next := time.Now(), int64(0)
	for next < int64(records) {
		response, err := client.Fetch(ctx, &kafka.FetchRequest{
			Topic: topic, Offset: next, MinBytes: 1, MaxBytes: 4 << 20, MaxWait: time.Second, IsolationLevel: kafka.ReadCommitted,
		})
		if err != nil {
			return cost{}, err
		}
		if response.Error != nil {
			return cost{}, response.Error
		}
		record, err := response.Records.ReadRecord()
		for ; err == nil; record, err = response.Records.ReadRecord() {
			next = record.Offset + 1
			_ = record.Value.Close() // only frees its pages
		}
		if !errors.Is(err, io.EOF) {
			return cost{}, err
		}
	}
	return cost{took: time.Since(start)}, nil
}

// readerPass is the daemon's own fetching with nothing behind it.
func (b *bench) readerPass(ctx context.Context, topic string, records int) (cost, error) {
	start := time.Now()
	reader, err := b.client.NewReader(ctx, kafkaconn.ReaderOptions{Topic: topic, StopAtEnd: true})
	if err != nil {
		return cost{}, err
	}
	defer reader.Close()
	for records > 0 {
		batch, err := reader.Next(ctx)
		if err != nil {
			return cost{}, fmt.Errorf("with %d records to go: %w", records, err)
		}
		records -= len(batch.Records)
		batch.Release()
	}
	return cost{took: time.Since(start)}, nil
}
