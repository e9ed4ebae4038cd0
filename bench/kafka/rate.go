package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/sink"
)

// A pass reads a topic of one partition to its end, and returns how many
// records it took in and how long that took.
type pass func(ctx context.Context, topic string) (int, time.Duration, error)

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
		rates, err := b.race(ctx, topic, b.daemonPass, b.fetchPass, b.readerPass)
		if err != nil {
			return err
		}
		daemon, fetch, reader := rates[0], rates[1], rates[2]
		fmt.Printf("| float%d | %.0f | %.0f | %.0f%% | %.0f | %.0f%% |\n", 8*e, daemon, fetch, 100*daemon/fetch, reader, 100*daemon/reader)
	}
	return nil
}

// race takes turns among the passes, so that they share any change in the
// machine, and returns their median rates. A first round warms the broker.
func (b *bench) race(ctx context.Context, topic string, passes ...pass) ([]float64, error) {
	times := make([][]time.Duration, len(passes))
	for range b.repeats + 1 {
		for i, pass := range passes {
			records, took, err := pass(ctx, topic)
			if err != nil {
				return nil, err
			}
			if records != b.records {
				return nil, fmt.Errorf("pass %d took in %d of %d records", i, records, b.records)
			}
			times[i] = append(times[i], took)
		}
	}
	rates := make([]float64, len(passes))
	for i := range passes {
		rates[i] = float64(b.records) / quantile(times[i][1:], 0.5).Seconds()
	}
	return rates, nil
}

func quantile(times []time.Duration, q float64) time.Duration {
	return slices.Sorted(slices.Values(times))[int(q*float64(len(times)))]
}

func (b *bench) daemonPass(ctx context.Context, topic string) (int, time.Duration, error) {
	start := time.Now()
	if err := b.daemon(ctx, topic, topic+"-sink", "--stop-at-end").Run(); err != nil {
		return 0, 0, err
	}
	took := time.Since(start)
	subscriber, err := sink.Subscribe(ctx, b.cluster(), topic+"-sink", sink.SubscribeOptions{Name: topic})
	if err != nil {
		return 0, 0, err
	}
	defer subscriber.Close()
	last := subscriber.Latest()
	if last == nil || last.Time.Before(start) {
		return 0, 0, errors.New("the daemon published nothing")
	}
	return int(last.Samples), took, nil
}

// fetchPass is the fastest way to read with kafka-go. It does not look at the values.
func (b *bench) fetchPass(ctx context.Context, topic string) (int, time.Duration, error) {
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: kafka.TCP(b.cluster().Brokers...), Transport: transport}
	start, next := time.Now(), int64(0)
	for next < int64(b.records) {
		response, err := client.Fetch(ctx, &kafka.FetchRequest{
			Topic: topic, Offset: next, MinBytes: 1, MaxBytes: 4 << 20, MaxWait: time.Second, IsolationLevel: kafka.ReadCommitted,
		})
		if err != nil {
			return 0, 0, err
		}
		if response.Error != nil {
			return 0, 0, response.Error
		}
		record, err := response.Records.ReadRecord()
		for ; err == nil; record, err = response.Records.ReadRecord() {
			next = record.Offset + 1
			_ = record.Value.Close() // only frees its pages
		}
		if !errors.Is(err, io.EOF) {
			return 0, 0, err
		}
	}
	return int(next), time.Since(start), nil
}

// readerPass is the daemon's own fetching with nothing behind it.
func (b *bench) readerPass(ctx context.Context, topic string) (records int, _ time.Duration, _ error) {
	start := time.Now()
	reader, err := b.client.NewReader(ctx, kafkaconn.ReaderOptions{Topic: topic, StopAtEnd: true})
	if err != nil {
		return 0, 0, err
	}
	defer reader.Close()
	for {
		batch, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return records, time.Since(start), nil
		} else if err != nil {
			return 0, 0, err
		}
		records += len(batch.Records)
		batch.Release()
	}
}
