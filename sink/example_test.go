package sink_test

import (
	"context"
	"fmt"
	"log"

	"github.com/streamopt/streamopt/internal/kafka/broker"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

func Example() {
	ctx := context.Background()
	local, err := broker.Start(broker.Options{}) // stands in for your cluster
	if err != nil {
		log.Panic(err)
	}
	defer local.Close()
	cluster := sink.Cluster{Brokers: []string{local.Addr()}}

	// The daemon's side.
	publisher, err := sink.NewKafka(ctx, cluster, "models", nil)
	if err != nil {
		log.Panic(err)
	}
	defer publisher.Close()
	err = publisher.Publish(ctx, &iterate.Iterate{
		Schema: iterate.Schema, Name: "sensors", Sequence: 1, Problem: iterate.PCA, Dim: 2, Rank: 1,
		Mean: []float64{0, 0}, Components: [][]float64{{0.6, 0.8}}, ExplainedVariance: []float64{4},
	})
	if err != nil {
		log.Panic(err)
	}

	// A consumer's side.
	subscriber, err := sink.Subscribe(ctx, cluster, "models", sink.SubscribeOptions{Name: "sensors"})
	if err != nil {
		log.Panic(err)
	}
	defer subscriber.Close()
	newest, err := subscriber.Wait(ctx, nil)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(newest.Sequence, newest.Components)
	// Output: 1 [[0.6 0.8]]
}
