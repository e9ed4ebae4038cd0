package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"
	"time"
)

// fullBuffer is enough samples to give a model its lasting size.
const fullBuffer = 1100

// A footprint is what one instance took.
type footprint struct{ cores, residentMB float64 }

// partitionCost compares instances with few and with many partitions, all of
// which change, and so save and report, at every interval.
func (b *bench) partitionCost(ctx context.Context) error {
	const few, many = 4, 100
	fmt.Printf("One instance for %v with default settings and 10 records a second in each partition, starting and stopping included.\n\n", b.idle)
	fmt.Println("| partitions | share of a core | peak resident memory |\n| --- | ---: | ---: |")
	var costs []footprint
	for _, partitions := range []int{few, many} {
		cost, err := b.trickle(ctx, partitions, 10)
		if err != nil {
			return err
		}
		costs = append(costs, cost)
		fmt.Printf("| %d | %.1f%% | %.0f MB |\n", partitions, 100*cost.cores, cost.residentMB)
	}
	fmt.Printf("| each one more | %.2f%% | %.1f MB |\n",
		100*(costs[1].cores-costs[0].cores)/(many-few), (costs[1].residentMB-costs[0].residentMB)/(many-few))
	return nil
}

// idleCost charges the daemon for starting and stopping too, so it errs high.
func (b *bench) idleCost(ctx context.Context) error {
	const partitions = 3
	cost, err := b.trickle(ctx, partitions, 0)
	if err == nil {
		fmt.Printf("Idle for %v on %d partitions: %.2f%% of a core (starting and stopping included).\n", b.idle, partitions, 100*cost.cores)
	}
	return err
}

// trickle watches a daemon to which each partition brings so many records a second.
func (b *bench) trickle(ctx context.Context, partitions, rate int) (footprint, error) {
	ctx, kill := context.WithCancel(ctx)
	defer kill()
	records, sent := newStream(float32s), fullBuffer*partitions
	topic, writer, err := b.prime(ctx, records, partitions, sent)
	if err != nil {
		return footprint{}, err
	}
	in, err := b.start(ctx, topic)
	if err != nil {
		return footprint{}, err
	}
	start := time.Now()
	for ticks := time.Tick(time.Second); time.Since(start) < b.idle; sent += rate * partitions {
		if err := writer.Write(ctx, records.take(rate*partitions)...); err != nil {
			return footprint{}, err
		}
		<-ticks
	}
	if err := b.awaitSamples(ctx, topic, topic, sent); err != nil {
		return footprint{}, err
	}
	peak := peakMB(in.Process.Pid)
	used, err := in.stop()
	return footprint{used.Seconds() / time.Since(start).Seconds(), peak}, err
}

// peakMB is NaN except on Linux. The figure in a child's rusage would include its parent's.
func peakMB(pid int) float64 {
	kibibytes := math.NaN()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1e6
}
