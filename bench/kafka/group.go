package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

const groupPartitions = 6

func (b *bench) groupRates(ctx context.Context) error {
	records := 3 * b.records
	fmt.Printf("Records a second: %d float32 records of d = %d on %d partitions, rank %d, GOMAXPROCS=1, whole processes, median of %d passes.\n\n",
		records, dim, groupPartitions, rank, b.repeats)
	fmt.Println("| | records a second | processor time a record |\n| --- | ---: | ---: |")
	topic, _, err := b.fill(ctx, newStream(float32s), groupPartitions, records)
	if err != nil {
		return err
	}
	costs, err := b.race(ctx, topic, records, b.daemonPass(0), b.daemonPass(1), b.daemonPass(2))
	if err != nil {
		return err
	}
	for i, name := range []string{"one daemon without a group", "one instance", "two instances"} {
		fmt.Printf("| %s | %.0f | %.2f µs |\n", name, costs[i].rate(records), 1e6*costs[i].used.Seconds()/float64(records))
	}
	return nil
}

func (b *bench) takeovers(ctx context.Context) error {
	fmt.Printf("From a signal to the publishing one of two instances, with default settings and %d partitions, median of %d.\n\n", groupPartitions, b.repeats)
	fmt.Println("| | the other has resumed every partition | an iterate holds records sent at the signal |\n| --- | ---: | ---: |")
	for _, event := range []struct {
		name   string
		signal os.Signal
	}{{"SIGTERM", syscall.SIGTERM}, {"SIGKILL", syscall.SIGKILL}} {
		resumed, published := make([]time.Duration, b.repeats), make([]time.Duration, b.repeats)
		for i := range b.repeats {
			var err error
			if resumed[i], published[i], err = b.takeover(ctx, event.signal); err != nil {
				return err
			}
		}
		fmt.Printf("| %s | %.2f s | %.1f s |\n", event.name, quantile(resumed, 0.5).Seconds(), quantile(published, 0.5).Seconds())
	}
	return nil
}

func (b *bench) takeover(ctx context.Context, signal os.Signal) (resumed, published time.Duration, err error) {
	const before, after = 2000 * groupPartitions, 100 * groupPartitions
	ctx, killAll := context.WithCancel(ctx)
	defer killAll()
	records := newStream(float32s)
	topic, writer, err := b.prime(ctx, records, groupPartitions, before)
	if err != nil {
		return 0, 0, err
	}
	victim, survivor, err := b.startPair(ctx, topic)
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	if err := errors.Join(victim.Process.Signal(signal), writer.Write(ctx, records.take(after)...)); err != nil {
		return 0, 0, err
	}
	if err := until(ctx, "the takeover", func() bool { return survivor.resumed.Load() == groupPartitions }); err != nil {
		return 0, 0, err
	}
	resumed = time.Since(start)
	if err := b.awaitSamples(ctx, topic, topic, before+after); err != nil {
		return 0, 0, err
	}
	published = time.Since(start)
	_, _ = victim.wait() // a killed process has no good status
	_, err = survivor.stop()
	return resumed, published, err
}

// startPair returns two instances that share the topic, the publishing one first.
func (b *bench) startPair(ctx context.Context, topic string) (first, second *instance, err error) {
	if first, err = b.start(ctx, topic); err != nil {
		return nil, nil, err
	}
	if second, err = b.start(ctx, topic); err != nil {
		return nil, nil, err
	}
	hasHalf := func(in *instance) bool {
		return in.owned.Load() == groupPartitions/2 && in.resumed.Load() == groupPartitions/2
	}
	if err = until(ctx, "two instances to share", func() bool { return hasHalf(first) && hasHalf(second) }); second.publishing.Load() {
		return second, first, err
	}
	return first, second, err
}
