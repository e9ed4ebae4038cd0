package kafkaconn

import (
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"go.uber.org/zap"
)

const (
	// longestThrottle bounds the wait that one response can ask for.
	longestThrottle = 5 * time.Minute
	// produceWithClientThrottle is the first version of Produce in which a
	// throttling broker answers at once, and leaves the waiting to the client
	// (KIP-219). kafka-go's other requests are rarely throttled, and waiting
	// twice for them does no harm.
	produceWithClientThrottle = 6
)

// throttles remembers until when each broker wants no more of each kind of
// request, on any connection. The kinds are apart because the quotas are: a
// reader that is over its quota must still write checkpoints and heartbeats.
type throttles struct {
	log *zap.Logger

	mu     sync.Mutex
	until  map[throttled]time.Time
	logged time.Time
}

type throttled struct {
	broker  string
	request protocol.ApiKey
}

func (t *throttles) extend(what throttled, pause time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if until := now.Add(pause); until.After(t.until[what]) {
		t.until[what] = until
	}
	if now.Sub(t.logged) >= reminderInterval {
		t.logged = now
		t.log.Warn("Kafka is throttling this client, which is over a quota",
			zap.String("broker", what.broker), zap.Stringer("request", what.request), zap.Duration("pause", pause))
	}
}

func (t *throttles) remaining(what throttled) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Until(t.until[what])
}

// noteThrottle takes the throttle time of a response to the given request. If
// the waiting is not the client's, the broker has already delayed its answer.
func (c *conn) noteThrottle(key protocol.ApiKey, millis int32, clientWaits bool) {
	if millis <= 0 {
		return
	}
	var pause time.Duration
	if clientWaits {
		pause = min(time.Duration(millis)*time.Millisecond, longestThrottle)
	}
	c.mutedUntil = time.Now().Add(pause)
	c.dialer.throttles.extend(throttled{c.address, key}, pause)
}

// muted reports whether the broker has stopped reading this connection.
func (c *conn) muted() bool { return time.Now().Before(c.mutedUntil) }

// awaitThrottle waits until the broker wants the given request. Sending sooner
// would look like a silent broker, and end in a new connection and a longer throttle.
func (c *conn) awaitThrottle(key protocol.ApiKey) error {
	pause := max(time.Until(c.mutedUntil), c.dialer.throttles.remaining(throttled{c.address, key}))
	if pause > 0 && !sleep(c.ctx, pause) {
		return c.ctx.Err()
	}
	return nil
}

// throttleMillis reads the field that kafka-go's responses share, though no interface does.
func throttleMillis(response protocol.Message) int32 {
	spelled := func(name string) bool { return strings.EqualFold(name, "ThrottleTimeMs") }
	if field := reflect.ValueOf(response).Elem().FieldByNameFunc(spelled); field.IsValid() {
		return int32(field.Int())
	}
	return 0
}
