// Package watch prints the iterates of a sink topic as they arrive.
package watch

import (
	"context"
	"errors"
	"os"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

var errEnough = errors.New("--count iterates were printed")

// Run prints the newest iterate of each model and every later one, until ctx
// ends or the count is reached.
func Run(ctx context.Context, c *config.Watch, out *os.File, log *zap.Logger) error {
	show := sink.NewStream(out).Publish
	if c.JSON == nil && logging.IsTerminal(out) || c.JSON != nil && !*c.JSON {
		show = (&table{out: out}).print
	}

	following, finish := context.WithCancelCause(ctx)
	defer finish(nil)
	printed := 0
	subscriber, err := sink.Subscribe(ctx, settings.Cluster(c.Cluster), c.SinkTopic, sink.SubscribeOptions{
		Name:   c.Name,
		Logger: log,
		OnIterate: func(it *iterate.Iterate) {
			if following.Err() != nil {
				return
			}
			if err := show(following, it); err != nil {
				finish(err)
			}
			if printed++; printed == c.Count {
				finish(errEnough)
			}
		},
	})
	if err != nil {
		return err
	}
	defer subscriber.Close()
	if subscriber.Latest() == nil {
		log.Info("waiting for the first iterate", zap.String("topic", c.SinkTopic), zap.Strings("other_models", subscriber.Names()))
	}

	// Wait is how a subscription reports that it has failed.
	for seen := subscriber.Latest(); err == nil; {
		seen, err = subscriber.Wait(following, seen)
	}
	if cause := context.Cause(following); cause != nil {
		err = cause
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}
