package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
)

// The checkpoint topic is polled several times an interval, within these bounds.
const (
	quickestPoll = 25 * time.Millisecond
	slowestPoll  = time.Second
)

// A publisher follows the group's merged iterate. For the owner of partition 0
// it also makes and publishes it.
type publisher struct {
	*term
	// merger is nil for every other instance.
	merger *group.Merger
	// published is the highest sequence known to be in the sink.
	published uint64
	// sent is the last state that this term handed to the sink.
	sent     *group.Merged
	mergedAt time.Time
	// hadNews is what the poll before found.
	hadNews bool
}

// run works until ctx ends or the goal is reached.
func (p *publisher) run(ctx context.Context) error {
	if slices.Contains(p.assignment.Partitions, 0) {
		p.published = p.outputs.lastSequenceOrZero(ctx, p.config)
		p.merger = p.store.NewMerger(p.models.spec, p.published)
	}
	pause, drained := min(max(p.config.PublishInterval/5, quickestPoll), slowestPoll), p.drained
	for ending := false; ctx.Err() == nil; {
		if err := p.poll(ctx, ending); err != nil {
			return err
		}
		if merged := p.merged.Load(); ending && merged != nil && merged.Ledger.Reaches(p.goal) {
			return errGoalReached
		}
		select {
		case <-time.After(pause):
		case <-drained:
			if drained, ending = nil, p.config.Input.StopAtEnd; ending {
				pause = min(pause, 4*quickestPoll)
			}
		case <-ctx.Done():
		}
	}
	return nil
}

func (p *publisher) poll(ctx context.Context, ending bool) error {
	if err := p.catchUp(ctx); err != nil || p.merger == nil {
		return err
	}
	reported, err := p.merger.Poll(ctx)
	if err != nil {
		return err
	}
	// News waits for one more poll, so that reports of the same tick go into one iterate.
	due := p.hadNews && time.Since(p.mergedAt) >= p.config.PublishInterval
	if p.hadNews = p.merger.HasNews(); due || ending && reported.Reaches(p.goal) {
		return p.merge(ctx)
	}
	return nil
}

// catchUp reads the newest merged state. A merger publishes it even if another
// made it: that one may have died before it could, or have woken from a pause
// and written an older iterate after it.
func (p *publisher) catchUp(ctx context.Context) error {
	merged, err := p.store.Merged(ctx)
	if err != nil || merged == nil {
		return err
	}
	if p.merger == nil || merged.Sequence < p.published {
		p.follow(merged)
		return nil
	}
	return p.publish(merged)
}

func (p *publisher) merge(ctx context.Context) error {
	if !p.merger.HasNews() {
		return nil
	}
	began := time.Now()
	merged, err := p.merger.Merge(ctx, p.client.AvailableSpans(ctx, p.config.Input.Topic))
	if merged == nil {
		return err
	}
	if p.hadNews = false; merged.Samples > 0 {
		p.mergedAt = began
	}
	return p.publish(merged)
}

func (p *publisher) publish(merged *group.Merged) error {
	if p.merged.Store(merged); merged == p.sent || merged.Iterate == nil {
		return nil
	}
	p.sent = merged
	return p.outputs.publish(p.windUp, merged.Iterate)
}

// finish publishes what the partitions saved last, when the instance is ending.
func (p *publisher) finish() error {
	if p.merger == nil {
		return nil
	}
	_, err := p.merger.Poll(p.windUp)
	if err == nil {
		err = p.merge(p.windUp)
	}
	if errors.Is(err, context.Canceled) {
		p.log.Warn("the last iterate was not published; the next owner of partition 0 makes up for it", zap.Error(context.Cause(p.windUp)))
		return nil
	}
	return err
}
