package kafkaconn

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	firstPause   = 50 * time.Millisecond
	longestPause = 2 * time.Second
	// reminderInterval spaces the log lines about one outage.
	reminderInterval = 30 * time.Second
)

// backoff yields pauses that double, with jitter so that daemons do not return
// to a recovering broker in step. The zero value is ready.
type backoff struct{ last time.Duration }

func (b *backoff) next() time.Duration {
	b.last = min(max(2*b.last, firstPause), longestPause)
	return b.last/2 + rand.N(b.last/2)
}

// sleep reports whether the pause ran its course before ctx ended.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// outage follows whether one activity is failing, and logs when that begins,
// goes on and ends. It is safe for concurrent use.
type outage struct {
	log *zap.Logger
	// activity is such as `reading topic "x"`.
	activity string
	// grace delays the first log line, for failures that are routine when brief.
	grace time.Duration

	mu            sync.Mutex
	cause         error
	since, logged time.Time
}

// note records the result of an attempt.
func (o *outage) note(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now()
	if o.cause == nil {
		o.since, o.logged = now, time.Time{}
	}
	o.cause = err
	lasted := now.Sub(o.since).Round(time.Millisecond)
	switch {
	case err == nil && !o.logged.IsZero():
		o.log.Info(o.activity+" works again", zap.Duration("after", lasted))
	case err != nil && lasted >= o.grace && now.Sub(o.logged) >= reminderInterval:
		o.logged = now
		o.log.Warn(o.activity+" failed; retrying", zap.String("error", err.Error()), zap.Duration("for", lasted))
	}
}

// err returns the latest failure, or nil if the latest attempt worked.
func (o *outage) err() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.cause
}

// retry repeats attempt until it works, fails for good or ctx ends.
func (o *outage) retry(ctx context.Context, attempt func() error) error {
	var pauses backoff
	for {
		err := attempt()
		if err == nil {
			o.note(nil)
			return nil
		}
		if isPermanent(err) {
			return err
		}
		if ctx.Err() == nil {
			o.note(err)
		}
		if !sleep(ctx, pauses.next()) {
			return o.abandoned(ctx)
		}
	}
}

// abandoned wraps ctx's error, and keeps the reason for the wait readable.
func (o *outage) abandoned(ctx context.Context) error {
	if cause := o.err(); cause != nil {
		return fmt.Errorf("gave up %s (%s): %w", o.activity, cause.Error(), ctx.Err())
	}
	return fmt.Errorf("gave up %s: %w", o.activity, ctx.Err())
}
