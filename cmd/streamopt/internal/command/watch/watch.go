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

// A display is a table or lines of JSON.
type display interface {
	iterate(ctx context.Context, it *iterate.Iterate) error
	forgotten(last *iterate.Iterate) error
}

// jsonLines prints nothing but iterates, so a tombstone goes to the log.
type jsonLines struct {
	out sink.Sink
	log *zap.Logger
	// oneKey is unset when a whole fleet's tombstones could flood the log.
	oneKey bool
}

func (j jsonLines) iterate(ctx context.Context, it *iterate.Iterate) error {
	return j.out.Publish(ctx, it)
}

func (j jsonLines) forgotten(last *iterate.Iterate) error {
	level := zap.DebugLevel
	if j.oneKey {
		level = zap.InfoLevel
	}
	j.log.Log(level, "the model was forgotten", zap.String("name", last.Name))
	return nil
}

// Run prints the newest iterate of each model and every later one, until ctx
// ends or the count is reached.
func Run(ctx context.Context, c *config.Watch, out *os.File, log *zap.Logger) error {
	var show display = jsonLines{sink.NewStream(out), log, c.Key != ""}
	if c.JSON == nil && logging.IsTerminal(out) || c.JSON != nil && !*c.JSON {
		show = newTable(out)
	}

	following, finish := context.WithCancelCause(ctx)
	defer finish(nil)
	printed := 0
	subscriber, err := sink.Subscribe(ctx, settings.Cluster(c.Cluster), c.SinkTopic, sink.SubscribeOptions{
		Name:   c.Name,
		Key:    c.Key,
		Logger: log,
		OnIterate: func(it *iterate.Iterate) {
			if following.Err() != nil {
				return
			}
			if err := show.iterate(following, it); err != nil {
				finish(err)
			}
			if printed++; printed == c.Count {
				finish(errEnough)
			}
		},
		OnForget: func(last *iterate.Iterate) {
			if following.Err() != nil {
				return
			}
			if err := show.forgotten(last); err != nil {
				finish(err)
			}
		},
	})
	if err != nil {
		return err
	}
	defer subscriber.Close()
	if latest := subscriber.Latest(); latest == nil {
		log.Info("waiting for the first iterate", zap.String("topic", c.SinkTopic), zap.String("name", c.Name), zap.String("key", c.Key))
	} else if latest.Key != "" && c.Key == "" && latest.Name != c.Name {
		log.Info("the topic holds a model for each key; --key chooses one", zap.Int("models", len(subscriber.Names())))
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
