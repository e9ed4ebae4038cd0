package score

import (
	"context"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

// model supplies the iterates of one model, from a file or a topic.
type model struct {
	// first decides how samples are decoded, so later iterates must match it.
	first *iterate.Iterate
	// subscriber is nil for a file.
	subscriber *sink.Subscriber
	failed     chan error
}

func openModel(ctx context.Context, c *config.Score, log *zap.Logger) (*model, error) {
	m := new(model)
	var err error
	if c.Iterate != "" {
		m.first, err = readModel(c.Iterate, c.Name)
	} else {
		err = m.subscribe(ctx, c, log)
	}
	if err != nil {
		m.close()
		return nil, err
	}
	if m.subscriber != nil {
		m.failed = make(chan error, 1)
		go m.reportFailure(ctx)
	}
	log.Info("scoring against a model", zap.String("name", m.first.Name), zap.String("problem", string(m.first.Problem)),
		zap.Uint64("sequence", m.first.Sequence), zap.Uint64("samples", m.first.Samples))
	if m.first.Limits == nil {
		log.Warn("the model has seen too few samples to have control limits; until it has, nothing counts as an anomaly")
	}
	return m, nil
}

func readModel(path, name string) (*iterate.Iterate, error) {
	it, err := iterate.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("--iterate: %w", err)
	}
	if name != "" && it.Name != name {
		return nil, fmt.Errorf("the last iterate in %s is of the model %q, not %q", path, it.Name, name)
	}
	return it, nil
}

func (m *model) subscribe(ctx context.Context, c *config.Score, log *zap.Logger) (err error) {
	m.subscriber, err = sink.Subscribe(ctx, settings.Cluster(c.Cluster), c.SinkTopic, sink.SubscribeOptions{Name: c.Name, Logger: log})
	if err != nil {
		return err
	}
	if m.subscriber.Latest() == nil {
		log.Info("waiting for the first iterate", zap.String("topic", c.SinkTopic), zap.Strings("other_models", m.subscriber.Names()))
	}
	m.first, err = m.subscriber.Wait(ctx, nil)
	if err != nil || c.Name != "" {
		return err
	}
	if names := m.subscriber.Names(); len(names) > 1 {
		return fmt.Errorf("topic %q holds the models %q: choose one with --name", c.SinkTopic, names)
	}
	// Follow this model by name, in case another joins the topic later.
	m.close()
	named := *c
	named.Name = m.first.Name
	if named.Name == "" {
		return fmt.Errorf("the iterates in topic %q have no name", c.SinkTopic)
	}
	return m.subscribe(ctx, &named, log)
}

// reportFailure keeps scoring from going on against a model that can no longer
// change. It returns when the subscription ends.
func (m *model) reportFailure(ctx context.Context) {
	var err error
	for seen := m.first; err == nil; {
		seen, err = m.subscriber.Wait(ctx, seen)
	}
	m.failed <- err
}

func (m *model) newest() (*iterate.Iterate, error) {
	if m.subscriber == nil {
		return m.first, nil
	}
	select {
	case err := <-m.failed:
		return nil, err
	default:
	}
	it := m.subscriber.Latest()
	if it.Problem != m.first.Problem || it.Dim != m.first.Dim || it.CovarianceWindow != m.first.CovarianceWindow ||
		!slices.Equal(it.Features, m.first.Features) {
		return nil, fmt.Errorf("iterate %d of %q has another problem, window or features than iterate %d; start score again to use it",
			it.Sequence, it.Name, m.first.Sequence)
	}
	return it, nil
}

func (m *model) close() {
	if m.subscriber != nil {
		_ = m.subscriber.Close()
	}
}

func takesMatrices(it *iterate.Iterate) bool {
	return it.Problem == iterate.Karcher && it.CovarianceWindow == 0
}

func sampleWidth(it *iterate.Iterate) int {
	if takesMatrices(it) {
		return it.Dim * it.Dim
	}
	return it.Dim
}
