package kafkaconn_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestReadingAndWritingOutlastARestart(t *testing.T) {
	r := connect(t, kafkatest.Restartable(t))
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	must(t, writer.Write(r.ctx, messages("before")...))
	got := r.read(options{Topic: topic}).until(1)

	r.Stop()
	written := make(chan error, 1)
	go func() { written <- writer.Write(r.ctx, messages("during")...) }()
	r.Await("both to be unhealthy", func() bool { return got.Health() != nil && writer.Health() != nil })
	r.Start()

	must(t, <-written)
	got.until(2).expect(0, "before", "during")
	r.awaitLog(`reading topic "` + topic + `" works again`)
	must(t, errors.Join(got.Health(), writer.Health()))
	if warnings := r.logs.FilterMessageSnippet(`reading topic "` + topic + `" failed`).Len(); warnings < 1 || warnings > 4 {
		t.Errorf("%d warnings about one outage", warnings)
	}
}

func TestLeadersAreFollowed(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, kfake.NumBrokers(3)))
	topic := r.Topic(4)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	got := r.read(options{Topic: topic})
	for round := range 6 {
		if r.Fake.ShufflePartitionLeaders(); round == 3 {
			must(t, r.Fake.RemoveNode(0)) // the one that has answered for metadata
		}
		for partition := range int32(4) {
			must(t, writer.WritePartition(r.ctx, partition, messages(numbered(10*round, 10*round+10)...)...))
		}
		got.until(40 * (round + 1))
	}
	for partition := range int32(4) {
		got.expect(partition, numbered(0, 60)...)
	}
}

func TestAFailingPartitionDoesNotHoldUpTheRest(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(2)
	r.Produce(topic, 0, "delayed")
	fault := r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Partitions: []int32{0}, Err: kerr.KafkaStorageError, Count: -1})
	got := r.read(options{Topic: topic})
	must(t, fault.Wait(r.ctx, 3))
	r.Produce(topic, 1, "prompt")
	got.until(1).expect(0).expect(1, "prompt")
	expectError(t, got.Health(), "partition 0", "storage")
	fault.Remove()
	got.until(2).expect(0, "delayed")
	r.Await("health", func() bool { return got.Health() == nil })
}

func TestAStalledConsumerBoundsFetchingButNotTheLag(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic, large := r.Topic(1), strings.Repeat("x", 600_000)
	var furthest atomic.Int64
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(request kmsg.Request) bool {
		furthest.Store(request.(*kmsg.FetchRequest).Topics[0].Partitions[0].FetchOffset)
		return true
	}})
	got := r.read(options{Topic: topic})
	for _, end := range []int64{20, 40} {
		r.Produce(topic, 0, slices.Repeat([]string{large}, 20)...)
		r.Await("the end offset", func() bool { return got.Ends()[0] == end })
	}
	if furthest.Load() > 10 {
		t.Errorf("fetched as far as offset %d with nothing consumed", furthest.Load())
	}
	got.until(40)
}

func TestARefusedPermissionIsFinal(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	r.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch, kmsg.Produce}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	expectError(t, r.read(options{Topic: topic}).untilError(), "refused to read partition 0", "authorization")
	expectError(t, writer.Write(r.ctx, messages("x")...), "refused to write", "authorization")
}

// mangler lets a test alter or cut the large responses of a broker.
type mangler struct {
	net.Listener
	mangle func(response []byte) []byte
}

type mangledConn struct {
	net.Conn
	mangle func([]byte) []byte
}

func mangling(mangle func([]byte) []byte) kfake.Opt {
	return kfake.ListenFn(func(network, address string) (net.Listener, error) {
		listener, err := net.Listen(network, address)
		return mangler{listener, mangle}, err
	})
}

func (m mangler) Accept() (net.Conn, error) {
	connection, err := m.Listener.Accept()
	return mangledConn{connection, m.mangle}, err
}

func (c mangledConn) Write(response []byte) (int, error) {
	if len(response) < 50_000 {
		return c.Conn.Write(response)
	}
	n, err := c.Conn.Write(c.mangle(slices.Clone(response)))
	if n < len(response) {
		return n, errors.Join(err, net.ErrClosed, c.Close())
	}
	return n, err
}

func TestCutAndDamagedResponsesAreReadAgain(t *testing.T) {
	t.Parallel()
	var responses atomic.Int64
	r := connect(t, kafkatest.Fake(t, mangling(func(response []byte) []byte {
		turn := responses.Add(1)
		place := 10_000 + rand.New(rand.NewPCG(uint64(turn), 0)).IntN(len(response)-20_000)
		switch turn % 4 {
		case 1, 2:
			return response[:place]
		case 3:
			response[place] ^= 1
		}
		return response
	})))
	topic, want := r.Topic(1), numbered(0, 160)
	for i := range want {
		want[i] += strings.Repeat("x", 100_000)
	}
	r.Produce(topic, 0, want...)
	r.read(options{Topic: topic, StopAtEnd: true}).toEnd().expect(0, want...)
	if responses.Load() < 8 {
		t.Errorf("only %d responses were mangled", responses.Load())
	}
}

func TestLastingDamageIsReportedWithItsPlace(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t, mangling(func(response []byte) []byte {
		response[len(response)-1000] ^= 1
		return response
	})))
	topic := r.Topic(1)
	r.Produce(topic, 0, "sound")
	r.Produce(topic, 0, strings.Repeat("x", 100_000))
	got := r.read(options{Topic: topic})
	expectError(t, got.untilError(), "partition 0", "at offset 1", "checksum")
	got.expect(0, "sound")
}

// The broker accepts requests and never answers, so a call that waited for it
// would outlast its context.
func TestASilentBrokerHoldsNothingUp(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	got, committer := r.read(options{Topic: topic}), r.client.NewCommitter("group", topic)
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	r.Fake.Control(func(request kmsg.Request) (kmsg.Response, error, bool) {
		r.Fake.KeepControl()
		if kmsg.Key(request.Key()) == kmsg.Produce {
			cancel()
		}
		// The write may need a new connection before it can go unanswered.
		return nil, nil, kmsg.Key(request.Key()) != kmsg.ApiVersions
	})
	committer.Set(kafkaconn.Offsets{0: 1})
	if err := writer.Write(ctx, messages("x")...); !errors.Is(err, context.Canceled) {
		t.Errorf("Write gave %v", err)
	}
	committer.Close(ctx)
	got.Close()
	if r.logs.FilterMessageSnippet("retrying").Len() > 0 {
		t.Errorf("a call waited until it timed out: %v", r.logs.All())
	}
}
