// Command withkafka runs a command beside a fresh Apache Kafka node on
// loopback, and stops the node however the command ends:
//
//	go run ./scripts/withkafka go test -p 1 ./e2e
//
// The command finds the node's plain listener in KAFKA_BROKERS, and kafkatest
// finds the rest. Maven fetches the jars into .cache the first time.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "withkafka:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if len(args) == 0 {
		return errors.New("usage: withkafka COMMAND [ARGUMENT]")
	}
	jars, err := apache.FetchJars(ctx, ".cache")
	if err != nil {
		return err
	}
	server, err := apache.Launch(ctx, jars)
	if err != nil {
		return err
	}
	defer server.Close()
	fmt.Fprintf(os.Stderr, "Apache Kafka is listening on %s (%s=%s)\n", server.Plain, apache.Variable, server.Dir)

	command := exec.CommandContext(ctx, args[0], args[1:]...)
	command.Env = append(os.Environ(), apache.Variable+"="+server.Dir, "KAFKA_BROKERS="+server.Plain)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	command.WaitDelay = 10 * time.Second
	return command.Run()
}
