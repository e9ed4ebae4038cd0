package score

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

// model supplies the iterates of one model or one fleet, from a file or a topic.
type model struct {
	// first decides how samples are decoded, so other iterates must match it. checked is the last that did.
	first, checked *iterate.Iterate
	// fleet is set by --by. The iterates of a fleet's file are in keys.
	fleet bool
	keys  map[string]*iterate.Iterate
	// subscriber is nil for a file.
	subscriber *sink.Subscriber
	failed     chan error
}

func openModel(ctx context.Context, c *config.Score, log *zap.Logger) (*model, error) {
	m := &model{fleet: len(c.Input.By) > 0}
	var err error
	if c.Iterate != "" {
		err = m.read(c)
	} else {
		err = m.subscribe(ctx, c, log)
	}
	if err == nil {
		err = m.checkKind(c)
	}
	if err != nil {
		m.close()
		return nil, err
	}
	if m.subscriber != nil {
		m.failed = make(chan error, 1)
		go m.reportFailure(ctx)
	}
	if m.fleet {
		log.Info("scoring each sample against its key's model", zap.String("name", m.name()), zap.String("problem", string(m.first.Problem)))
		return m, nil
	}
	log.Info("scoring against a model", zap.String("name", m.first.Name), zap.String("problem", string(m.first.Problem)),
		zap.Uint64("sequence", m.first.Sequence), zap.Uint64("samples", m.first.Samples))
	if m.first.Limits == nil {
		log.Warn("the model has seen too few samples to have control limits; until it has, nothing counts as an anomaly")
	}
	return m, nil
}

// name is that of the model, or of the whole fleet.
func (m *model) name() string {
	if m.fleet {
		return m.first.FleetName()
	}
	return m.first.Name
}

// checkKind keeps the samples of all keys from being scored against whichever published last.
func (m *model) checkKind(c *config.Score) error {
	switch {
	case m.fleet && (m.first.Key == "" || m.first.Name == c.Name):
		return fmt.Errorf("--by needs a model for each key, as run --by makes them, but %q is a single model", m.first.Name)
	case !m.fleet && m.first.Key != "" && c.Key == "" && c.Name != m.first.Name:
		return fmt.Errorf("%q has a model for each key: give --by to score each sample against its own, or --key to use one for all", m.first.FleetName())
	}
	return nil
}

// wholeName is the name of an iterate's fleet or, outside one, its own.
func wholeName(it *iterate.Iterate) string { return cmp.Or(it.FleetName(), it.Name) }

// wholeNames lists those of some iterates, sorted and without repeats.
func wholeNames(iterates []*iterate.Iterate) (names []string) {
	for _, it := range iterates {
		names = append(names, wholeName(it))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (m *model) read(c *config.Score) (err error) {
	m.first, err = iterate.ReadFile(c.Iterate)
	if err != nil {
		return fmt.Errorf("--iterate: %w", err)
	}
	if m.first.Key == "" && !m.fleet && c.Key == "" {
		if c.Name != "" && m.first.Name != c.Name {
			return fmt.Errorf("the last iterate in %s is of the model %q, not %q", c.Iterate, m.first.Name, c.Name)
		}
		return nil
	}
	all, err := iterate.ReadModels(c.Iterate)
	if err != nil {
		return fmt.Errorf("--iterate: %w", err)
	}
	name := cmp.Or(c.Name, wholeName(m.first))
	m.keys = map[string]*iterate.Iterate{}
	for _, it := range all {
		if (it.Name == name || it.FleetName() == name) && (c.Key == "" || it.Key == c.Key) {
			m.first, m.keys[it.Key] = it, it
		}
	}
	switch {
	case len(m.keys) > 0:
		return nil
	case c.Key != "":
		return fmt.Errorf("%s holds no model of %q for the key %q", c.Iterate, name, c.Key)
	default:
		return fmt.Errorf("%s holds the models %q, and not %q", c.Iterate, wholeNames(all), name)
	}
}

func (m *model) subscribe(ctx context.Context, c *config.Score, log *zap.Logger) (err error) {
	m.subscriber, err = sink.Subscribe(ctx, settings.Cluster(c.Cluster), c.SinkTopic, sink.SubscribeOptions{Name: c.Name, Key: c.Key, Logger: log})
	if err != nil {
		return err
	}
	if m.subscriber.Latest() == nil {
		const shownNames = 20 // a fleet may have thousands
		others := m.subscriber.Names()
		log.Info("waiting for the first iterate", zap.String("topic", c.SinkTopic), zap.Strings("other_models", others[:min(len(others), shownNames)]))
	}
	m.first, err = m.subscriber.Wait(ctx, nil)
	if err != nil || c.Name != "" {
		return err
	}
	if names := wholeNames(m.subscriber.Models()); len(names) > 1 {
		return fmt.Errorf("topic %q holds the models %q: choose one with --name", c.SinkTopic, names)
	}
	// Follow this model by name, in case another joins the topic later.
	m.close()
	named := *c
	named.Name = wholeName(m.first)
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

// newest returns the iterate for a sample, or nil if the sample's key has none. Its rank may differ from the last one's.
func (m *model) newest(key string) (it *iterate.Iterate, _ error) {
	select {
	case err := <-m.failed:
		return nil, err
	default:
	}
	switch {
	case m.subscriber == nil && m.fleet:
		it = m.keys[key]
	case m.subscriber == nil:
		it = m.first
	case m.fleet:
		it = m.subscriber.ForKey(key)
	default:
		it = m.subscriber.Latest()
	}
	if it == nil || it == m.checked {
		return it, nil
	}
	if it.Problem != m.first.Problem || it.Dim != m.first.Dim || it.CovarianceWindow != m.first.CovarianceWindow ||
		!slices.Equal(it.Features, m.first.Features) {
		return nil, fmt.Errorf("iterate %d of %q has another problem, window or features than iterate %d of %q; start score again to use it",
			it.Sequence, it.Name, m.first.Sequence, m.first.Name)
	}
	m.checked = it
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
