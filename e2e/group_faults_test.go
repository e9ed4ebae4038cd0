package e2e

import (
	byteorder "encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func fakeNodes(t *testing.T) *kafkatest.Cluster {
	return kafkatest.Fake(t, kfake.NumBrokers(3), kfake.GroupMinSessionTimeout(time.Second))
}

// refuse makes partitions answer as if they had no leader, and returns the cure.
func (g groupRun) refuse(topic string, partitions ...int32) func() {
	return g.Fake.Fault(kfake.Fault{
		Keys:  []kmsg.Key{kmsg.ListOffsets, kmsg.Fetch, kmsg.Produce},
		Topic: topic, Partitions: partitions, Err: kerr.LeaderNotAvailable, Count: -1,
	}).Remove
}

// concurrently runs subtests that mostly wait, free of the limit on parallel tests.
func concurrently(t *testing.T, tests map[string]func(*testing.T)) {
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func TestGroupFaults(t *testing.T) {
	t.Parallel()
	on := func(t *testing.T, partitions int) groupRun {
		return groupOn(newKafkaRun(t, fakeNodes(t), partitions), "6s")
	}
	concurrently(t, map[string]func(*testing.T){
		"a hung first broker":            func(t *testing.T) { on(t, 2).passHungBroker() },
		"a deleted source":               func(t *testing.T) { on(t, 2).stopAtDeletion() },
		"a deleted source is waited for": func(t *testing.T) { on(t, 3).outlastDeletion() },
		"its one address down": func(t *testing.T) {
			g := on(t, 2)
			g.outlastGivenBroker(g.Fake.ListenAddrs()[2], func() { noError(t, g.Fake.RemoveNode(2)) })
		},
		"partitions without a leader": func(t *testing.T) {
			g := on(t, 7)
			g.workAround("source", func() func() { return g.refuse(g.topic, stranded...) })
		},
		"checkpoints without a leader": func(t *testing.T) {
			g := on(t, 7)
			g.CreateTopic(g.group+"-checkpoints", 9, "cleanup.policy=compact")
			g.workAround("checkpoint", func() func() { return g.refuse(g.group+"-checkpoints", 2, 3, 4, 5, 6) })
		},
	})
}

func TestGroupFaultsOnThreeNodes(t *testing.T) {
	nodes := kafkatest.Dedicated(t, 3)
	on := func(t *testing.T, partitions int) groupRun {
		return groupOn(newKafkaRun(t, nodes.For(t), partitions), "6s")
	}
	concurrently(t, map[string]func(*testing.T){
		"a hung first broker":            func(t *testing.T) { on(t, 2).passHungBroker() },
		"a deleted source":               func(t *testing.T) { on(t, 2).stopAtDeletion() },
		"a deleted source is waited for": func(t *testing.T) { on(t, 3).outlastDeletion() },
		"short and malformed partitions": func(t *testing.T) { on(t, 4).countShortPartitions() },
	})
	t.Run("partitions without a leader", func(t *testing.T) {
		g := on(t, 1)
		g.topic = g.PlacedTopic([][]int32{{3}, {3}, {3}, {3}, {3}, {1}, {2}})
		// Kafka places no new replica on a node that is down.
		g.CreateTopic(g.group+"-checkpoints", 9, "cleanup.policy=compact")
		g.CreateTopic(g.sink, 1)
		g.workAround("source", func() func() {
			g.StopNode(3)
			g.AwaitLeader(g.topic, 0, kafkatest.NoLeader)
			return func() { g.StartNode(3) }
		})
	})
	t.Run("its one address down", func(t *testing.T) {
		g := on(t, 3)
		g.outlastGivenBroker(g.Node(1).Plain, func() { g.KillNode(1) })
	})
}

func (g groupRun) serve(flags ...string) servedDaemon {
	g.t.Helper()
	return launch{}.serve(g.t, g.args(flags...)[1:]...)
}

// awaitHealth waits until /readyz and the metrics agree that a part fails for
// the given cause or, with none given, that all is well.
func (d servedDaemon) awaitHealth(part, cause string) {
	d.t.Helper()
	code, phrase, gauge := 503, cause, 0
	if cause == "" {
		code, phrase, gauge = 200, "ready", 1
	}
	d.awaitAnswer("/readyz", code, phrase)
	d.awaitAnswer("/metrics", 200, fmt.Sprintf(`streamopt_ready{name="plant"} %d`, gauge))
	d.awaitAnswer("/metrics", 200, fmt.Sprintf(`part_healthy{name="plant",part=%q} %d`, part, gauge))
}

// hungBroker returns an address that passes each connection's greeting on to a
// real broker, and then answers nothing more.
func (g groupRun) hungBroker() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(g.t, err)
	g.t.Cleanup(func() { _ = listener.Close() })
	greet := func(client net.Conn) {
		defer client.Close()
		broker, err := net.Dial("tcp", g.Config().Brokers[0])
		if err != nil {
			return
		}
		defer broker.Close()
		go func() { _, _ = io.Copy(client, broker) }()
		// The connection ends with an error either way.
		var size uint32
		_ = byteorder.Read(io.TeeReader(client, broker), byteorder.BigEndian, &size)
		_, _ = io.CopyN(broker, client, int64(size))
		_, _ = io.Copy(io.Discard, client)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go greet(client)
		}
	}()
	return listener.Addr().String()
}

func (g groupRun) passHungBroker() {
	g.address = g.hungBroker() + "," + g.address
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	g.Produce(g.topic, 1, driftRows(50, 6)...)
	d := g.serve()
	d.awaitSamples(150)
	d.awaitHealth("source", "")
	d.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 2`)
	d.stop().expect(0)
	g.expectFinal(150, 0, 100, 50)
}

// outlastGivenBroker also has a rebalance, after which partitions are opened anew.
func (g groupRun) outlastGivenBroker(address string, halt func()) {
	given := g
	given.address = address
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	d := given.serve()
	d.awaitSamples(100)
	halt()
	g.Produce(g.topic, 1, driftRows(50, 6)...)
	d.awaitSamples(150)

	partitions := g.Partitions(g.topic)
	newcomer := g.serve()
	awaitSharing(partitions, d.process, newcomer.process)
	newcomer.stop().expect(0)
	g.Produce(g.topic, 1, driftRows(25, 6)...)
	d.awaitSamples(175)
	d.awaitHealth("source", "")
	d.awaitAnswer("/metrics", 200, fmt.Sprintf(`partitions_owned{name="plant"} %d`, partitions))
	d.stop().expect(0)
	if last := g.newest(); last.Samples != 175 || last.Rejected != 0 {
		g.t.Errorf("%d samples and %d rejected, want 175 and none", last.Samples, last.Rejected)
	}
}

// stopAtDeletion has one instance more than there are partitions.
func (g groupRun) stopAtDeletion() {
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	instances := awaitSharing(2, g.start(), g.start(), g.start())
	awaitGroupSamples(100, instances...)
	g.DeleteTopic(g.topic)
	for _, p := range instances {
		p.wait().expect(1, "was deleted", kafkaLossAdvice)
	}
	if g.Partitions(g.topic) > 0 {
		g.t.Fatal("the group created its source")
	}
	g.CreateTopic(g.topic, 2)
	g.Produce(g.topic, 0, driftRows(300, 6)...)
	g.toEnd().expect(1, "was deleted and created again", kafkaLossAdvice)
	g.expectFinal(100, 0, 100, 0)
	g.toEnd("--on-data-loss", "continue").expect(0, "was deleted and created again")
	g.expectFinal(400, 0, 300, 0)
}

// outlastDeletion brings the topic back with fewer partitions.
func (g groupRun) outlastDeletion() {
	for partition := range int32(3) {
		g.Produce(g.topic, partition, driftRows(100, 6)...)
	}
	instances := []servedDaemon{g.serve("--on-data-loss", "continue"), g.serve("--on-data-loss", "continue")}
	awaitGroupSamples(300, awaitSharing(3, instances[0].process, instances[1].process)...)
	g.DeleteTopic(g.topic)
	for _, d := range instances {
		d.awaitHealth("source", g.topic)
		d.awaitLog("failed; retrying")
	}
	instances[1].stop().expect(0) // a rebalance while the topic is gone
	d := instances[0]
	d.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 0`)
	d.awaitHealth("source", "does not exist")
	if g.Partitions(g.topic) > 0 {
		g.t.Fatal("the group created its source")
	}
	g.CreateTopic(g.topic, 2)
	g.Produce(g.topic, 1, driftRows(30, 6)...)
	d.awaitSamples(330)
	d.awaitHealth("source", "")

	// This time it is back before the instance can know that it has gone.
	g.DeleteTopic(g.topic)
	g.CreateTopic(g.topic, 1)
	g.Produce(g.topic, 0, driftRows(20, 6)...)
	d.awaitSamples(350)
	d.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 1`)
	d.awaitHealth("source", "")
	d.stop().expect(0, "was deleted and created again", "works again")
	if last := g.newest(); last.Samples != 350 || last.Offsets[0] != 20 {
		g.t.Errorf("%d samples up to %v, want 350", last.Samples, last.Offsets)
	}
}

// stranded are more partitions than an instance loads or saves at once.
var stranded = []int32{0, 1, 2, 3, 4}

// workAround reads partitions 5 and 6 while the stranded ones cannot be, first
// in a new group and then in a running one. part is what fails.
func (g groupRun) workAround(part string, strand func() (cure func())) {
	rows := driftRows(10, 6)
	for partition := range int32(7) {
		g.Produce(g.topic, partition, rows...)
	}
	var d servedDaemon
	logged := 0
	for round, total := range []uint64{20, 80} {
		cure := strand()
		if round == 0 {
			d = g.serve()
		} else {
			g.Produce(g.topic, 5, rows...)
		}
		d.awaitSamples(total)
		if round == 0 || part == "source" { // an idle partition has nothing to save
			d.awaitHealth(part, "partition")
			d.await("a warning", func() bool { return strings.Contains(d.stderr.String()[logged:], "failed; retrying") })
		}
		d.awaitAnswer("/metrics", 200, fmt.Sprintf(`samples_total{name="plant"} %d`, total))
		cure()
		d.awaitSamples(max(total, 70))
		d.awaitHealth(part, "")
		logged = len(d.stderr.String())
	}
	for _, partition := range stranded {
		g.Produce(g.topic, partition, rows...)
	}
	d.awaitSamples(130)
	d.stop().expect(0, "works again")
	g.expectFinal(130, 0, append(slices.Repeat([]int64{20}, 6), 10)...)
}
