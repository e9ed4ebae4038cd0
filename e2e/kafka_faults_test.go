package e2e

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// It is not parallel, because on Apache Kafka it stops the node of all tests.
func TestKafkaBrokerRestartsChangeNoBit(t *testing.T) {
	k, rows := newKafkaRun(t, kafkatest.Restartable(t), 1), driftRows(900, 6)
	p := k.start()
	for i, halt := range []func(){k.Stop, k.Kill} {
		k.Produce(k.topic, 0, rows[300*i:300*i+300]...)
		p.awaitSamples(uint64(300*i + 300))
		logged := len(p.stderr.String())
		awaitNews := func(text string) {
			p.await(text, func() bool { return strings.Contains(p.stderr.String()[logged:], text) })
		}
		halt()
		awaitNews("failed; retrying")
		k.Start()
		awaitNews("works again")
	}
	k.Produce(k.topic, 0, rows[600:]...)
	p.awaitSamples(900)
	p.stop().expect(0)
	k.expectFinal(900, 0, 900)
	k.expectModelOf(rows)
}

func TestKafkaDroppedConnectionsAndMovingLeadersChangeNoBit(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.Fake(t, kfake.NumBrokers(3)), 1), driftRows(1200, 6)
	p := k.start()
	p.awaitLog(`"running"`)

	// Only the daemon sends these; the test's own writes go through untouched.
	var dropped atomic.Int64
	random := rand.New(rand.NewPCG(4, 4))
	k.Fake.Control(func(request kmsg.Request) (kmsg.Response, error, bool) {
		produce, isProduce := request.(*kmsg.ProduceRequest)
		daemons := kmsg.Key(request.Key()) == kmsg.Fetch || kmsg.Key(request.Key()) == kmsg.OffsetCommit ||
			isProduce && produce.Topics[0].Topic == k.sink
		if dropped.Load() < 0 || !daemons || random.IntN(3) > 0 {
			return nil, nil, false
		}
		k.Fake.KeepControl()
		dropped.Add(1)
		return nil, errors.New("dropped"), true
	})
	for i, chunk := range slices.Collect(slices.Chunk(rows, 100)) {
		for _, topic := range []string{k.topic, k.sink} {
			noError(t, k.Fake.MoveTopicPartition(topic, 0, int32(i%3)))
		}
		k.Produce(k.topic, 0, chunk...)
		p.awaitSamples(uint64(100*i + 100))
	}
	if n := dropped.Swap(-1 << 30); n < 5 {
		t.Errorf("only %d connections were dropped", n)
	}
	p.stop().expect(0, "failed; retrying", "works again")
	k.expectFinal(1200, 0, 1200)
	k.expectModelOf(rows)
}

func TestKafkaASinkOutageKeepsOnlyTheNewestIterateWaiting(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.Fake(t), 1), driftRows(1000, 6)
	outage := k.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: k.sink, Err: kerr.NotEnoughReplicas, Count: -1})
	p := k.start()
	for i, chunk := range slices.Collect(slices.Chunk(rows, 100)) {
		k.Produce(k.topic, 0, chunk...)
		p.await("a checkpoint", func() bool {
			return len(checkpointFiles(t, k.dir)) > 0 && newestCheckpoint(t, k.dir).Samples == uint64(100*i+100)
		})
	}
	p.awaitLog("not enough replicas")
	if committed := k.Committed("streamopt-"+k.topic, k.topic); len(committed) > 0 {
		t.Errorf("committed %v before publishing", committed)
	}
	outage.Remove()
	p.awaitSamples(1000)
	p.stop().expect(0, "works again")
	if published := k.published(); len(published) > 2 {
		t.Errorf("a backlog was kept: %s", counts(published))
	}
	k.expectFinal(1000, 0, 1000)
}

func TestKafkaAWriteThatLandsButTimesOutIsOnlyRepeated(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.Fake(t), 1)
	k.Produce(k.topic, 0, driftRows(100, 6)...)
	k.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: k.sink, Err: kerr.RequestTimedOut, Count: 2})
	k.toEnd("--publish-interval", "0").expect(0)
	if stored, distinct := len(k.Read(k.sink)), counts(k.published()); stored != 3 || distinct != "1:100" {
		t.Errorf("%d records, holding %s", stored, distinct)
	}
}

// The limit is a promise to supervisors, kept by timers and not by speed: the
// daemon gives up after 3 s, and any wait for the broker would take 10 s or more.
func TestKafkaShutdownIsPromptWhateverTheBrokerDoes(t *testing.T) {
	t.Parallel()
	const promised = 5 * time.Second
	for name, fault := range map[string]error{"silent": nil, "hanging up": errors.New("dropped")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			k := newKafkaRun(t, kafkatest.Fake(t), 1)
			k.Produce(k.topic, 0, driftRows(100, 6)...)
			var broken, mended atomic.Bool
			k.Fake.Control(func(request kmsg.Request) (kmsg.Response, error, bool) {
				if mended.Load() || !broken.Load() && kmsg.Key(request.Key()) != kmsg.Produce {
					return nil, nil, false
				}
				broken.Store(true)
				k.Fake.KeepControl()
				return nil, fault, true
			})
			running := k.start()
			running.await("its first publication", broken.Load)
			starting := start(t, "run", "--brokers", k.Brokers, "--topic", k.topic)
			starting.awaitLog("no checkpoint yet")
			if stopped := starting.stop(); fault == nil {
				stopped.expect(0)
			}

			asked := time.Now()
			running.stop().expect(0, "the last iterate was not published")
			if took := time.Since(asked); took > promised {
				t.Errorf("stopping took %v", took)
			}
			mended.Store(true)
			k.toEnd().expect(0)
			k.expectFinal(100, 0, 100)
		})
	}
}
