// Command consumer scores a sample against the newest iterate in a topic.
// Write NaN for a missing value. In a fleet, KEY chooses the model.
//
//	consumer BROKER TOPIC[/KEY] VALUE...
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/sink"
)

func main() {
	if err := run(context.Background(), os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, args []string) (err error) {
	if len(args) < 3 {
		return errors.New("usage: consumer BROKER TOPIC[/KEY] VALUE [VALUE ...]")
	}
	sample := make([]float64, len(args[2:]))
	for i, text := range args[2:] {
		if sample[i], err = strconv.ParseFloat(text, 64); err != nil {
			return err
		}
	}

	topic, key, _ := strings.Cut(args[1], "/")
	subscriber, err := sink.Subscribe(ctx, sink.Cluster{Brokers: args[:1]}, topic, sink.SubscribeOptions{Key: key})
	if err != nil {
		return err
	}
	defer subscriber.Close()
	// A service waits once, and then calls subscriber.Latest for each sample.
	it, err := subscriber.Wait(ctx, nil)
	if err != nil {
		return err
	}
	if it.Key != key {
		return fmt.Errorf("%s holds a model for each key: choose one with %[1]s/KEY", topic)
	}

	score, err := it.Score(sample)
	if err != nil {
		return err
	}
	filled, err := it.Fill(sample)
	if err != nil {
		return err
	}
	fmt.Printf("iterate %d: anomaly %v, residual %.3g, coordinates %.1f, filled %.1f\n",
		it.Sequence, score.Anomaly, score.Residual, score.Coordinates, filled)
	return nil
}
