package daemon

import (
	"context"
	"sync"
	"time"
)

const (
	// transfersAtOnce bounds the memory of loading and saving, which takes several
	// copies of a model, and which all partitions want at the same moment.
	transfersAtOnce = 4
	// longestTurn is when a transfer stops counting against that bound. It is then
	// probably waiting for a leader, and must not keep the others waiting too.
	longestTurn = 5 * time.Second
)

// turns holds one token for each transfer in progress.
type turns chan struct{}

// take waits for a turn, which lasts until release is called or longestTurn has passed.
func (t turns) take(ctx context.Context) (release func(), err error) {
	select {
	case t <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	end := sync.OnceFunc(func() { <-t })
	expiry := time.AfterFunc(longestTurn, end)
	return func() {
		expiry.Stop()
		end()
	}, nil
}
