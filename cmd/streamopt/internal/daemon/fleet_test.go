package daemon

import (
	"errors"
	"testing"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/ingest"
)

// A laggingTopic has been read up to offset 0.
type laggingTopic struct {
	*world
	end   int64
	fault error
}

func (t laggingTopic) Ends() map[int32]int64 { return map[int32]int64{0: t.end} }
func (t laggingTopic) Health() error         { return t.fault }

func TestKeysCountAsIdleOnlyUpToWhereTheSourceHasBeenRead(t *testing.T) {
	now := time.Now()
	stamp := now.Add(-48 * time.Hour)
	for name, c := range map[string]struct {
		topic   string
		source  laggingTopic
		running time.Duration
		want    time.Time
	}{
		"a topic read to its end": {topic: "t", want: now},
		"a backlog":               {topic: "t", source: laggingTopic{end: 5}, running: 2 * time.Hour, want: stamp},
		"an outage":               {topic: "t", source: laggingTopic{fault: errors.New("down")}, want: stamp},
		"a pipe just opened":      {},
		"a pipe open for long":    {running: 2 * time.Hour, want: now},
	} {
		w := newWorld(t, "--by", "1", "--forget-after", "1h")
		w.daemon.config.Input.Topic, c.source.world = c.topic, w
		l := w.daemon.newLoop(engine.Start{}, wiring{source: c.source})
		l.started = now.Add(-c.running)
		if c.topic != "" {
			_, err := l.shard.Step([]ingest.Item{{Refusal: new(ingest.Refusal), Record: &ingest.Record{Time: stamp}}}, 0)
			must(t, err)
		}
		if got := l.readUpTo(now); !got.Equal(c.want) {
			t.Errorf("%s has been read up to %v, want %v", name, got, c.want)
		}
	}
}
