package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/streamopt/streamopt/sink"
)

const groupPartitions = 6

// An instance is a member of the group named after its topic.
type instance struct {
	*exec.Cmd
	// owned and resumed count partitions since the last rebalance, by its log.
	owned, resumed atomic.Int32
	publishing     atomic.Bool
	logEnded       chan struct{}
}

// startInstance gives it one core's worth of Go threads.
func (b *bench) startInstance(ctx context.Context, topic string, flags ...string) (*instance, error) {
	flags = append([]string{"--checkpoint-dir", "", "--group", topic, "--log-level", "info"}, flags...)
	in := &instance{Cmd: b.daemon(ctx, topic, topic+"-sink", flags...), logEnded: make(chan struct{})}
	in.Env, in.Stderr = append(os.Environ(), "GOMAXPROCS=1"), nil
	log, err := in.StderrPipe()
	if err != nil {
		return nil, err
	}
	go func() {
		defer close(in.logEnded)
		for lines := bufio.NewScanner(log); lines.Scan(); {
			in.read(lines.Text())
		}
	}()
	return in, in.Start()
}

func (in *instance) read(line string) {
	_, partitions, took := strings.Cut(line, `"took partitions","partitions":[`)
	switch {
	case took:
		partitions, _, _ = strings.Cut(partitions, "]")
		in.resumed.Store(0)
		in.owned.Store(int32(len(strings.Fields(strings.ReplaceAll(partitions, ",", " ")))))
		in.publishing.Store(strings.Contains(line, `"publishing":true`))
	case strings.Contains(line, `"resuming"`):
		in.resumed.Add(1)
	case !strings.Contains(line, `"level":"info"`):
		fmt.Fprintln(os.Stderr, line)
	}
}

// wait returns the processor time that the instance used.
func (in *instance) wait() (time.Duration, error) {
	<-in.logEnded
	err := in.Wait()
	return in.ProcessState.UserTime() + in.ProcessState.SystemTime(), err
}

func (in *instance) stop() (time.Duration, error) {
	err := in.Process.Signal(syscall.SIGTERM)
	used, waitErr := in.wait()
	return used, errors.Join(err, waitErr)
}

func until(ctx context.Context, what string, done func() bool) error {
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return fmt.Errorf("gave up waiting for %s", what)
		}
	}
	return nil
}

// awaitSamples waits for an iterate of n samples of the named model, and no more.
func (b *bench) awaitSamples(ctx context.Context, topic, name string, n int) error {
	subscriber, err := sink.Subscribe(ctx, b.cluster(), topic+"-sink", sink.SubscribeOptions{Name: name})
	if err != nil {
		return err
	}
	defer subscriber.Close()
	return until(ctx, fmt.Sprintf("an iterate of %d samples", n), func() bool {
		it := subscriber.Latest()
		return it != nil && it.Samples == uint64(n)
	})
}

func (b *bench) groupRates(ctx context.Context) error {
	records := 3 * b.records
	fmt.Printf("Records a second: %d float32 records of d = %d on %d partitions, rank %d, GOMAXPROCS=1, whole processes, median of %d passes.\n\n",
		records, dim, groupPartitions, rank, b.repeats)
	fmt.Println("| | records a second | processor time a record |\n| --- | ---: | ---: |")
	topic, _, err := b.fill(ctx, newStream(float32s), groupPartitions, records)
	if err != nil {
		return err
	}
	names := []string{"one daemon without a group", "one instance", "two instances"}
	took, used := make([][]time.Duration, len(names)), make([][]time.Duration, len(names))
	for range b.repeats {
		for instances := range names {
			wall, processor, err := b.groupPass(ctx, topic, instances, records)
			if err != nil {
				return err
			}
			took[instances], used[instances] = append(took[instances], wall), append(used[instances], processor)
		}
	}
	for i, name := range names {
		fmt.Printf("| %s | %.0f | %.2f µs |\n", name,
			float64(records)/quantile(took[i], 0.5).Seconds(), 1e6*quantile(used[i], 0.5).Seconds()/float64(records))
	}
	return nil
}

// groupPass reads the topic to its end with a new model; 0 instances means no group.
func (b *bench) groupPass(ctx context.Context, topic string, instances, records int) (took, used time.Duration, err error) {
	name := b.name()
	flags := []string{"--stop-at-end", "--name", name, "--group", name}
	if instances == 0 {
		flags = append(flags, "--group", "", "--checkpoint-topic", name)
	}
	start, running := time.Now(), make([]*instance, max(instances, 1))
	for i := range running {
		if running[i], err = b.startInstance(ctx, topic, flags...); err != nil {
			return 0, 0, err
		}
	}
	for _, in := range running {
		processor, err := in.wait()
		if used += processor; err != nil {
			return 0, 0, err
		}
	}
	return time.Since(start), used, b.awaitSamples(ctx, topic, name, records)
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
	topic, writer, err := b.fill(ctx, records, groupPartitions, before)
	if err != nil {
		return 0, 0, err
	}
	if err := b.prime(ctx, topic); err != nil {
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
	if first, err = b.startInstance(ctx, topic); err != nil {
		return nil, nil, err
	}
	if second, err = b.startInstance(ctx, topic); err != nil {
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

// prime gives every partition of a topic a checkpoint.
func (b *bench) prime(ctx context.Context, topic string) error {
	in, err := b.startInstance(ctx, topic, "--stop-at-end")
	if err == nil {
		_, err = in.wait()
	}
	return err
}
