package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// The cases share a cluster, and each begins by starting the nodes that are down.
func TestKafkaOneDaemonOnThreeNodes(t *testing.T) {
	cluster := kafkatest.Dedicated(t, 3)
	t.Run("a rolling restart and a killed leader", func(t *testing.T) { outlastNodes(t, cluster.For(t)) })
	t.Run("a leaderless partition", func(t *testing.T) { readAroundALeaderlessPartition(t, cluster.For(t)) })
	t.Run("an unclean election", func(t *testing.T) { noticeATruncatedLog(t, cluster.For(t)) })
}

func placedRun(t *testing.T, cluster *kafkatest.Cluster, replicas [][]int32, settings ...string) kafkaRun {
	t.Helper()
	return kafkaRun{
		Cluster: cluster, t: t, address: cluster.Brokers,
		topic: cluster.PlacedTopic(replicas, settings...), sink: cluster.Name("sink"), dir: t.TempDir(),
	}
}

// serve starts the daemon with --http, under the name "plant".
func (k kafkaRun) serve() servedDaemon {
	k.t.Helper()
	return launch{}.serve(k.t, k.args()[1:]...)
}

// deal writes equal parts of the rows to the given partitions.
func (k kafkaRun) deal(rows []string, partitions ...int32) {
	k.t.Helper()
	for i, part := range slices.Collect(slices.Chunk(rows, len(rows)/len(partitions))) {
		k.Produce(k.topic, partitions[i], part...)
	}
}

// awaitHealthy waits until the route, the metrics and the log all say that the source works.
func (d servedDaemon) awaitHealthy() {
	d.t.Helper()
	d.awaitAnswer("/readyz", 200, "ready")
	d.awaitAnswer("/metrics", 200, `streamopt_ready{name="plant"} 1`)
	d.awaitAnswer("/metrics", 200, `part_healthy{name="plant",part="source"} 1`)
	d.await("the end of the outage in the log", func() bool { return !d.logsAnOutage() })
}

// awaitFailing is the opposite of awaitHealthy.
func (d servedDaemon) awaitFailing(cause string) {
	d.t.Helper()
	d.awaitAnswer("/readyz", 503, cause)
	d.awaitAnswer("/metrics", 200, `streamopt_ready{name="plant"} 0`)
	d.awaitAnswer("/metrics", 200, `part_healthy{name="plant",part="source"} 0`)
	d.await("the outage in the log", d.logsAnOutage)
	d.awaitAnswer("/healthz", 200, "ok")
}

// logsAnOutage reports whether the log's last word on reading is a failure.
func (d servedDaemon) logsAnOutage() bool {
	log := d.stderr.String()
	last, _, _ := strings.Cut(log[max(strings.LastIndex(log, `"msg":"reading topic`), 0):], "\n")
	return strings.Contains(last, "failed; retrying")
}

func outlastNodes(t *testing.T, cluster *kafkatest.Cluster) {
	k, rows := placedRun(t, cluster, [][]int32{{1, 2, 3}, {2, 3, 1}, {3, 1, 2}}, "min.insync.replicas=2"), driftRows(2400, 6)
	k.address = k.Node(1).Plain // the others must be discovered
	d, written := k.serve(), 0
	write := func() {
		k.deal(rows[written:written+300], 0, 1, 2)
		written += 300
		d.awaitSamples(uint64(written))
		d.awaitHealthy()
	}
	for node := int32(1); node <= 3; node++ {
		write()
		k.StopNode(node)
		write()
		k.StartNode(node)
		k.AwaitInSync(k.topic)
	}
	write()
	k.KillNode(k.Leader(k.topic, 0))
	d.awaitFailing("cannot reach the Kafka broker")
	write()
	d.awaitAnswer("/metrics", 200, `samples_total{name="plant"} 2400`)
	d.stop().expect(0)
	k.address = k.Brokers
	k.toEnd("--name", "plant").expect(0) // the saved epochs hold with the new leaders
	k.expectFinal(2400, 0, 800, 800, 800)
}

func readAroundALeaderlessPartition(t *testing.T, cluster *kafkatest.Cluster) {
	k, rows := placedRun(t, cluster, [][]int32{{1}, {2}, {3}}), driftRows(800, 6)
	const cause = "partition 2 of topic"
	k.deal(rows[:300], 0, 1, 2)
	running := k.serve()
	running.awaitSamples(300)
	running.awaitHealthy()

	k.StopNode(3)
	k.deal(rows[300:500], 0, 1)
	running.awaitSamples(500)
	running.awaitFailing(cause)
	running.stop().expect(0)

	// One daemon resumes, and one begins, while the partition is still without a leader.
	other := k
	other.sink, other.dir = k.Name("sink"), t.TempDir()
	resumed, fresh := k.serve(), other.serve()
	k.deal(rows[500:700], 0, 1)
	resumed.awaitSamples(700)
	fresh.awaitSamples(600)
	for _, d := range []servedDaemon{resumed, fresh} {
		d.awaitFailing(cause)
		d.awaitLog("has no leader")
		d.awaitAnswer("/metrics", 200, `lag_records{name="plant",partition="1"} 0`)
	}

	k.StartNode(3)
	k.deal(rows[700:], 2)
	for _, d := range []servedDaemon{resumed, fresh} {
		d.awaitSamples(800)
		d.awaitHealthy()
		d.stop().expect(0)
	}
	k.expectFinal(800, 0, 300, 300, 200)
	other.expectFinal(800, 0, 300, 300, 200)
}

// Node 3 misses rows 100 to 199, becomes the leader, and takes 300 other rows.
func noticeATruncatedLog(t *testing.T, cluster *kafkatest.Cluster) {
	stopped, rows := placedRun(t, cluster, [][]int32{{1, 3}}, "min.insync.replicas=1", "unclean.leader.election.enable=true"), driftRows(500, 6)
	sibling := func() kafkaRun {
		k := stopped
		k.sink, k.dir = k.Name("sink"), t.TempDir()
		return k
	}
	strict, lenient, group := sibling(), sibling(), groupOn(sibling(), "6s")
	topic, loss := stopped.topic, []string{"was truncated, as after an unclean leader election", "partition 0: read to 200, cut at 100"}
	cluster.Produce(topic, 0, rows[:100]...)
	cluster.AwaitInSync(topic)
	group.toEnd().expect(0) // makes its topics while every node is up
	frozen, following := strict.start(), lenient.start("--on-data-loss", "continue")
	frozen.awaitSamples(100)
	following.awaitSamples(100)
	stopped.toEnd().expect(0)

	cluster.StopNode(3)
	cluster.Produce(topic, 0, rows[100:200]...)
	stopped.toEnd().expect(0)
	group.toEnd().expect(0)
	frozen.awaitSamples(200)
	following.awaitSamples(200)
	frozen.signal(syscall.SIGSTOP) // so that it sees only the log that has grown again
	cluster.KillNode(1)
	cluster.StartNode(3)
	cluster.AwaitLeader(topic, 0, 3)
	cluster.Produce(topic, 0, rows[200:]...)
	frozen.signal(syscall.SIGCONT)

	frozen.wait().expect(1, loss...)
	strict.expectModelOf(rows[:200])
	following.awaitSamples(500)
	following.stop().expect(0, loss...)
	for _, toEnd := range []func(...string) result{stopped.toEnd, group.toEnd} {
		for range 2 { // a supervisor's restart must not get past it
			toEnd().expect(1, append(loss, kafkaLossAdvice)...)
		}
		toEnd("--on-data-loss", "continue").expect(0, loss...)
		toEnd().expect(0)
	}
	for _, k := range []kafkaRun{stopped, lenient} {
		k.expectFinal(500, 0, 400)
		k.expectModelOf(rows)
	}
	if merged := group.newest(); merged.Samples != 500 || merged.Offsets[0] != 400 {
		t.Errorf("the group ended with %d samples at %v", merged.Samples, merged.Offsets)
	}
}
