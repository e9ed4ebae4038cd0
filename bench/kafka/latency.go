package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

const (
	// backlog gives a live daemon a model before anything is timed.
	backlog = 200
	// spacing divides no publishing interval, so records fall at every phase of one.
	spacing    = 21 * time.Millisecond
	timedCount = 500
)

func (b *bench) latencies(ctx context.Context) error {
	fmt.Printf("From sending a record to holding the iterate that contains it, read back from the sink topic: %d records, one every %v.\n\n",
		timedCount, spacing)
	fmt.Println("| publishing | median | 99th percentile |")
	fmt.Println("| --- | ---: | ---: |")
	for _, flags := range []string{"--publish-samples 1", "--publish-interval 100ms", "--publish-interval 5s"} {
		delays, err := b.delays(ctx, strings.Fields(flags))
		if err != nil {
			return err
		}
		fmt.Printf("| `%s` | %.1f ms | %.1f ms |\n", flags, 1000*quantile(delays, 0.5).Seconds(), 1000*quantile(delays, 0.99).Seconds())
	}
	return nil
}

// delays times each record that it sends to a daemon with the given flags.
func (b *bench) delays(ctx context.Context, flags []string) ([]time.Duration, error) {
	ctx, kill := context.WithCancel(ctx)
	defer kill()
	records := newStream(float64s)
	topic, writer, err := b.prime(ctx, records, 1, backlog-1)
	if err != nil {
		return nil, err
	}
	in, err := b.start(ctx, topic, flags...)
	if err != nil {
		return nil, err
	}
	// An iterate of one more record shows that the daemon is reading.
	if err := errors.Join(writer.Write(ctx, records.take(1)...), b.awaitSamples(ctx, topic, topic, backlog)); err != nil {
		return nil, err
	}
	var delays []time.Duration
	sent, complete := make(chan time.Time, timedCount), new(atomic.Bool)
	subscriber, err := sink.Subscribe(ctx, b.cluster(), sinkOf(topic), sink.SubscribeOptions{OnIterate: func(it *iterate.Iterate) {
		for now := time.Now(); backlog+len(delays) < int(it.Samples); {
			delays = append(delays, now.Sub(<-sent))
		}
		complete.Store(len(delays) == timedCount)
	}})
	if err != nil {
		return nil, err
	}
	defer subscriber.Close()
	ticks := time.Tick(spacing)
	for _, message := range records.take(timedCount) {
		<-ticks
		sent <- time.Now()
		if err := writer.Write(ctx, message); err != nil {
			return nil, err
		}
	}
	if err := until(ctx, "the last iterate", complete.Load); err != nil {
		return nil, err
	}
	_, err = in.stop()
	return delays, err
}
