package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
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

// live is a running daemon that has published its backlog.
type live struct {
	command    *exec.Cmd
	stream     stream
	writer     *kafkaconn.Writer
	subscriber *sink.Subscriber

	mu sync.Mutex
	// received holds, for each sample, when the first iterate with it was read back.
	received []time.Time
}

// withLive starts a daemon, calls use, and stops the daemon.
func (b *bench) withLive(ctx context.Context, partitions int, flags []string, use func(context.Context, *live) error) (*live, error) {
	ctx, cancel := context.WithTimeout(ctx, b.idle+2*time.Minute)
	defer cancel()
	l := &live{stream: newStream(float64s)}
	topic, writer, err := b.fill(ctx, l.stream, partitions, backlog)
	if err != nil {
		return nil, err
	}
	sinkTopic := topic + "-sink"
	if _, err := b.client.EnsureTopic(ctx, sinkTopic, kafkaconn.TopicSpec{Compacted: true}); err != nil {
		return nil, err
	}
	l.subscriber, err = sink.Subscribe(ctx, b.cluster(), sinkTopic, sink.SubscribeOptions{OnIterate: l.note})
	if err != nil {
		return nil, err
	}
	l.writer, l.command = writer, b.daemon(ctx, topic, sinkTopic, flags...)
	if err = l.command.Start(); err == nil {
		if err = l.await(ctx, backlog); err == nil {
			err = use(ctx, l)
		}
		err = errors.Join(err, l.command.Process.Signal(syscall.SIGTERM), l.command.Wait())
	}
	return l, errors.Join(err, l.subscriber.Close())
}

func (l *live) note(it *iterate.Iterate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for now := time.Now(); len(l.received) < int(it.Samples); {
		l.received = append(l.received, now)
	}
}

func (l *live) await(ctx context.Context, samples uint64) (err error) {
	for it := (*iterate.Iterate)(nil); err == nil && (it == nil || it.Samples < samples); {
		it, err = l.subscriber.Wait(ctx, it)
	}
	return err
}

func (b *bench) latencies(ctx context.Context) error {
	fmt.Printf("From sending a record to holding the iterate that contains it, read back from the sink topic: %d records, one every %v.\n\n",
		timedCount, spacing)
	fmt.Println("| publishing | median | 99th percentile |")
	fmt.Println("| --- | ---: | ---: |")
	for _, flags := range []string{"--publish-samples 1", "--publish-interval 100ms", "--publish-interval 5s"} {
		var sent []time.Time
		l, err := b.withLive(ctx, 1, strings.Fields(flags), func(ctx context.Context, l *live) error {
			ticks := time.NewTicker(spacing)
			defer ticks.Stop()
			for _, message := range l.stream.take(timedCount) {
				<-ticks.C
				sent = append(sent, time.Now())
				if err := l.writer.Write(ctx, message); err != nil {
					return err
				}
			}
			return l.await(ctx, backlog+timedCount)
		})
		if err != nil {
			return err
		}
		delays := make([]time.Duration, timedCount)
		for i := range delays {
			delays[i] = l.received[backlog+i].Sub(sent[i])
		}
		fmt.Printf("| `%s` | %.1f ms | %.1f ms |\n", flags, 1000*quantile(delays, 0.5).Seconds(), 1000*quantile(delays, 0.99).Seconds())
	}
	return nil
}

// idleCost charges the daemon for starting and stopping too, so it errs high.
func (b *bench) idleCost(ctx context.Context) error {
	const partitions = 3
	l, err := b.withLive(ctx, partitions, nil, func(ctx context.Context, _ *live) error {
		select {
		case <-time.After(b.idle):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if err != nil {
		return err
	}
	used := l.command.ProcessState.UserTime() + l.command.ProcessState.SystemTime()
	fmt.Printf("Idle for %v on %d partitions: %.2f%% of a core (%v, starting and stopping included).\n",
		b.idle, partitions, 100*used.Seconds()/b.idle.Seconds(), used.Round(time.Millisecond))
	return nil
}
