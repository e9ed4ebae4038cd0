package group

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"
)

// The checkpoint topic is polled several times an interval, within these bounds.
const (
	quickestPoll = 25 * time.Millisecond
	slowestPoll  = time.Second
)

// A publisher follows the group's merged iterate for one generation. For the owner
// of partition 0 it also makes and publishes it.
type publisher struct {
	member  *Member
	cleanup context.Context
	// merger is nil for every other member.
	merger *Merger
	// sent is the last state that this generation handed to the sink.
	sent     *Merged
	mergedAt time.Time
	// hadNews is what the poll before found.
	hadNews bool
}

// run works until ctx ends or, under --stop-at-end, the merged iterate covers the
// ends. drained is closed once the member's own shards have ended.
func (p *publisher) run(ctx context.Context, merges bool, drained <-chan struct{}) error {
	m, o := p.member, p.member.options
	if merges && m.fleet() {
		p.merger = m.store.NewMerger(o.Spec, 0)
		p.merger.countsOnly = true
	} else if merges {
		p.merger = m.store.NewMerger(o.Spec, o.LastSequence(ctx))
	}
	pause := min(max(o.Config.PublishInterval/5, quickestPoll), slowestPoll)
	for ending := false; ctx.Err() == nil; {
		if err := p.poll(ctx, ending); err != nil {
			return err
		}
		if ending && m.Merged().Ledger.Reaches(m.ends) {
			return errEndReached
		}
		select {
		case <-time.After(pause):
		case <-drained:
			if drained, ending = nil, o.Config.Input.StopAtEnd; ending {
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
	due := p.hadNews && time.Since(p.mergedAt) >= p.member.options.Config.PublishInterval
	p.hadNews = p.merger.HasNews()
	if due || ending && reported.Reaches(p.member.ends) {
		return p.merge(ctx)
	}
	return nil
}

// catchUp reads the newest merged state. A merger publishes it even if another
// made it: that one may have died before it could, or have woken from a pause
// and written an older iterate after it.
func (p *publisher) catchUp(ctx context.Context) error {
	merged, err := p.member.store.Merged(ctx)
	if err != nil || merged == nil {
		return err
	}
	if p.merger == nil || merged.Sequence < p.merger.published {
		p.member.follow(merged)
		return nil
	}
	return p.publish(merged)
}

func (p *publisher) merge(ctx context.Context) error {
	if !p.merger.HasNews() {
		return nil
	}
	o, began := p.member.options, time.Now()
	merged, err := p.merger.Merge(ctx, o.Client.AvailableSpans(ctx, o.Config.Input.Topic))
	if merged == nil {
		return err
	}
	p.hadNews = false
	if merged.Samples > 0 {
		p.mergedAt = began
	}
	return p.publish(merged)
}

func (p *publisher) publish(merged *Merged) error {
	p.member.merged.Store(merged)
	if merged == p.sent || merged.Iterate == nil {
		return nil
	}
	p.sent = merged
	return p.member.options.Publish(p.cleanup, merged.Iterate)
}

// finish publishes what the partitions saved last, when the merger's member is ending.
func (p *publisher) finish() error {
	_, err := p.merger.Poll(p.cleanup)
	if err == nil {
		err = p.merge(p.cleanup)
	}
	if errors.Is(err, context.Canceled) {
		p.member.options.Log.Warn("the last iterate was not published; the next owner of partition 0 makes up for it", zap.Error(context.Cause(p.cleanup)))
		return nil
	}
	return err
}
