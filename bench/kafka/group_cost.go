package main

import (
	"context"
	"errors"
	"fmt"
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
		cost, err := b.trickle(ctx, partitions)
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

func (b *bench) trickle(ctx context.Context, partitions int) (footprint, error) {
	ctx, kill := context.WithCancel(ctx)
	defer kill()
	records, sent := newStream(float32s), fullBuffer*partitions
	topic, writer, err := b.fill(ctx, records, partitions, sent)
	if err == nil {
		err = b.prime(ctx, topic)
	}
	if err != nil {
		return footprint{}, err
	}
	in, err := b.startInstance(ctx, topic)
	if err != nil {
		return footprint{}, err
	}
	start := time.Now()
	for ticks := time.Tick(time.Second); time.Since(start) < b.idle; sent += 10 * partitions {
		if err := writer.Write(ctx, records.take(10*partitions)...); err != nil {
			return footprint{}, err
		}
		<-ticks
	}
	if err := b.awaitSamples(ctx, topic, topic, sent); err != nil {
		return footprint{}, err
	}
	peak, peakErr := peakMB(in.Process.Pid)
	used, err := in.stop()
	return footprint{used.Seconds() / time.Since(start).Seconds(), peak}, errors.Join(peakErr, err)
}

// peakMB needs Linux. The figure in a child's rusage would include its parent's.
func peakMB(pid int) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1e6, err
}
