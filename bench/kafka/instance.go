package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/streamopt/streamopt/sink"
)

// An instance is a running daemon. It is killed when its context ends.
type instance struct {
	*exec.Cmd
	// In a group, owned and resumed count partitions since the last rebalance, by its log.
	owned, resumed atomic.Int32
	publishing     atomic.Bool
	logEnded       chan struct{}
}

// start runs a daemon with default settings, alone or in a group, as the measurement
// is. Its model and its group are named after the topic, unless the flags say otherwise.
func (b *bench) start(ctx context.Context, topic string, flags ...string) (*instance, error) {
	keeping, environment := []string{"--checkpoint-dir", filepath.Join(b.dir, topic)}, os.Environ()
	if b.group { // each member gets one core's worth of Go threads
		keeping, environment = []string{"--group", topic}, append(environment, "GOMAXPROCS=1")
	}
	args := []string{"run", "--brokers", b.brokers, "--topic", topic, "--sink-topic", sinkOf(topic), "--rank", fmt.Sprint(rank)}
	in := &instance{Cmd: exec.CommandContext(ctx, b.binary, slices.Concat(args, keeping, flags)...), logEnded: make(chan struct{})}
	in.Env = environment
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

func sinkOf(topic string) string { return topic + "-sink" }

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
	subscriber, err := sink.Subscribe(ctx, b.cluster(), sinkOf(topic), sink.SubscribeOptions{Name: name})
	if err != nil {
		return err
	}
	defer subscriber.Close()
	return until(ctx, fmt.Sprintf("an iterate of %d samples", n), func() bool {
		it := subscriber.Latest()
		return it != nil && it.Samples == uint64(n)
	})
}
