package main

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/broker"
)

func brokerCommand(ctx context.Context, args []string) error {
	c, err := config.ParseBroker(args)
	if err != nil {
		return err
	}
	log := logging.New(c.Log)
	options := broker.Options{Listen: c.Listen, DataDir: c.DataDir, Logger: log}
	var names []string
	for _, topic := range c.Topics {
		options.Topics = append(options.Topics, broker.Topic{Name: topic.Name, Partitions: topic.Partitions})
		names = append(names, topic.Name)
	}
	b, err := broker.Start(options)
	if err != nil {
		return err
	}
	defer b.Close()
	log.Info("the broker is listening", zap.String("address", b.Addr()), zap.Strings("topics", names))
	<-ctx.Done()
	return nil
}
