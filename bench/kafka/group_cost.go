package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/group"
	"github.com/streamopt/streamopt/internal/kafkaconn"
	"github.com/streamopt/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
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

// mergeCost times the group's own merger, in this process.
func (b *bench) mergeCost(ctx context.Context) error {
	spec := model.Spec{Rank: rank, Center: true}
	digests, err := describeModels(spec)
	if err != nil {
		return err
	}
	fmt.Println("| partitions, each with a new report | reading the reports | merging and saving |\n| --- | ---: | ---: |")
	for _, partitions := range []int{groupPartitions, 100, 1000} {
		name := b.name()
		store, err := group.Open(ctx, b.client, group.Options{Model: name, Topic: name, CheckpointTopic: name}, zap.NewNop())
		if err != nil {
			return err
		}
		if _, err := store.Features(ctx, &group.Features{Width: dim, Rank: rank}); err != nil {
			return err
		}
		merger, reading, merging := store.NewMerger(spec, 0), make([]time.Duration, b.repeats), make([]time.Duration, b.repeats)
		for round := range b.repeats {
			for p := range partitions {
				report := group.Report{Position: group.Position{Samples: uint64(fullBuffer * (round + 1))}, Digest: digests[p%len(digests)]}
				if err := store.Partition(int32(p)).Report(ctx, report); err != nil {
					return err
				}
			}
			if reading[round], merging[round], err = timeMerge(ctx, merger); err != nil {
				return err
			}
		}
		fmt.Printf("| %d | %.0f ms | %.0f ms |\n", partitions, 1000*quantile(reading, 0.5).Seconds(), 1000*quantile(merging, 0.5).Seconds())
	}
	return nil
}

func timeMerge(ctx context.Context, merger *group.Merger) (reading, merging time.Duration, err error) {
	start := time.Now()
	if _, err := merger.Poll(ctx); err != nil {
		return 0, 0, err
	}
	reading = time.Since(start)
	merged, err := merger.Merge(ctx, map[int32]kafkaconn.Span{})
	if err == nil && merged == nil {
		err = errors.New("nothing was merged")
	}
	return reading, time.Since(start) - reading, err
}

// describeModels prints the sizes of a partition's records, and returns the
// digests of some different streams.
func describeModels(spec model.Spec) (digests []*online.Digest, err error) {
	var m *model.Model
	for seed := range uint64(20) {
		if m, err = model.New(spec, dim); err != nil {
			return nil, err
		}
		for _, values := range synth.NewDrift(dim, rank, seed).Take(fullBuffer) {
			if err := m.Add(problem.Sample{Values: values}); err != nil {
				return nil, err
			}
		}
		digests = append(digests, m.Digest())
	}
	state, stateErr := m.MarshalBinary()
	digest, digestErr := m.Digest().MarshalBinary()
	fmt.Printf("A partition's model takes %.2f MB and its report %.0f kB.\n\n", float64(len(state))/1e6, float64(len(digest))/1e3)
	return digests, errors.Join(stateErr, digestErr)
}
