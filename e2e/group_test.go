package e2e

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

func TestGroupRefusesOtherSettingsByName(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 2)
	g.Produce(g.topic, 1, driftRows(100, 6)...)
	running := g.start("--rank", "2")
	running.awaitSamples(100)
	g.toEnd("--rank", "2", "--memory", "all").expect(1, "instances running in group", "--memory is all here and auto there")
	g.toEnd("--rank", "2", "--name", "other").expect(1, "--name is other here and "+g.topic+" there")
	running.stop().expect(0)
	if n := strings.Count(running.stderr.String(), "took partitions"); n != 1 {
		t.Errorf("the refused instances caused %d rebalances", n-1)
	}

	g.toEnd("--rank", "3", "--standardize").expect(1, "--rank is 3 here and 2 there; --standardize is true here and false there")
	g.toEnd("--topic", g.Topic(1), "--name", g.topic).expect(1, "belong to topic")
	run(t, "run", "--brokers", g.address, "--topic", g.topic, "--checkpoint-topic", g.group+"-checkpoints").expect(1, "belongs to a group")

	// Once all have stopped the memory may change, and a new partition takes the model's rank.
	g.Produce(g.topic, 0, driftRows(50, 6)...)
	if last := g.toEnd("--memory", "all").expect(0).last(); last.Samples != 150 || last.Rank != 2 {
		t.Errorf("%d samples at rank %d", last.Samples, last.Rank)
	}
}

// namedRecords gives each feature values near its letter's place in the alphabet.
func namedRecords(n int, names string) (records []string) {
	for i := range n {
		var fields []string
		for _, name := range names {
			fields = append(fields, fmt.Sprintf(`"%c":%g`, name, float64(name-'a')+0.1*math.Sin(float64(i*int(name)))))
		}
		records = append(records, "{"+strings.Join(fields, ",")+"}")
	}
	return records
}

func TestGroupAlignsFeaturesByName(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 4)
	g.Produce(g.topic, 1, namedRecords(50, "abc")...)
	g.toEnd().expect(0)
	g.Produce(g.topic, 0, namedRecords(50, "cab")...)
	last := g.toEnd().expect(0).last()
	if last.Samples != 100 || !slices.Equal(last.Features, []string{"a", "b", "c"}) || math.Abs(last.Mean[2]-2) > 0.1 {
		t.Errorf("%d samples of %q with the mean %v", last.Samples, last.Features, last.Mean)
	}

	// As for one daemon, a field that is absent is a gap, and another shape is refused.
	g.Produce(g.topic, 2, namedRecords(50, "abd")...)
	g.Produce(g.topic, 3, driftRows(50, 4)...)
	if last := g.toEnd().expect(0).last(); last.Samples != 150 || last.Rejected != 50 {
		t.Errorf("%d samples and %d rejected, want 150 and 50", last.Samples, last.Rejected)
	}
}

func TestGroupCountsAnInitialIterateOnce(t *testing.T) {
	t.Parallel()
	g, rows := newGroupRun(t, 3), driftRows(900, 4)
	initial := run(t, "run", "--input", rowsFile(t, rows), "--rank", "2", "--memory", "all").expect(0)
	for p := range int32(3) {
		g.Produce(g.topic, p, slices.Repeat([]string{"8,0,0,0"}, 300)...)
	}
	last := g.toEnd("--memory", "all", "--init", writeFile(t, "initial.json", initial.stdout)).expect(0).last()
	if want := (initial.last().Mean[0] + 8) / 2; last.Rank != 2 || math.Abs(last.Mean[0]-want) > 1e-6 {
		t.Errorf("rank %d and a mean of %g, want 2 and %g", last.Rank, last.Mean[0], want)
	}
}

func TestGroupShowsItsPartitionsAndFollowsNewOnes(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 1)
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	flags := g.args("--memory", "all", "--dead-letter-topic", g.Name("dead"))[1:]
	a := launch{}.serve(t, flags...)
	a.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 1`)
	b := launch{}.serve(t, flags...)
	if awaitSharing(1, a.process, b.process)[0] != a.process {
		a, b = b, a
	}
	b.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 0`)
	b.awaitAnswer("/readyz", 200, "ready")
	b.awaitAnswer("/page/state.json", 200, `"published":`) // or its alerts would fire

	g.GrowTopic(g.topic, 4)
	g.Produce(g.topic, 3, append(driftRows(300, 6), "1,2")...)
	for _, d := range []servedDaemon{a, b} {
		d.awaitAnswer("/metrics", 200, `partitions_owned{name="plant"} 2`)
		d.awaitAnswer("/v1/iterate", 200, `"samples":400,"rejected":1`)
	}
	if merged := g.inspect(); merged.Samples != 400 || merged.Iterate.Samples != 400 || merged.Partitions[0].Share != 0.25 {
		t.Errorf("inspect shows %+v", merged)
	}
	if own := g.inspect("--partition", "3"); own.Samples != 300 || own.Offsets[3] != 301 {
		t.Errorf("inspect shows %+v of partition 3", own)
	}
	run(t, "inspect", "--brokers", g.address, "--group", g.group, "--partition", "4").expect(1, "no checkpoint of partition 4")
	run(t, "inspect", "--brokers", g.address, "--group", g.group, "--name", "typo").expect(1, "plant", "--name")
	if letters := g.Read(flags[len(flags)-1]); len(letters) == 0 || string(letters[0].Value) != "1,2" {
		t.Errorf("the dead letters are %v", letters)
	}
}

func TestGroupInstancesAllStopAtTheEnd(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 3)
	g.toEnd().expect(1, "holds no samples")
	for p := range int32(2) {
		g.Produce(g.topic, p, driftRows(2005, 3)...)
	}
	flags := []string{"--stop-at-end", "--publish-interval", "1h", "--problem", "karcher", "--covariance-window", "10"}
	for _, p := range []*process{g.start(flags...), g.start(flags...)} {
		p.wait().expect(0, `"samples":4010`)
	}
	g.expectFinal(4010, 0, 2005, 2005, 0)
}

func TestGroupKeepsItsLatestStartAndCountsOnFromTheSink(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 2)
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	earlier := g.kafkaRun.toEnd("--publish-samples", "10").expect(0).last()

	p := g.start("--start", "latest")
	p.awaitLog("took partitions")
	p.stop().expect(0)
	g.Produce(g.topic, 0, driftRows(30, 6)...)
	if last := g.toEnd("--start", "latest").expect(0).last(); last.Samples != 30 || last.Sequence <= earlier.Sequence {
		t.Errorf("%d samples at sequence %d, after sequence %d", last.Samples, last.Sequence, earlier.Sequence)
	}
}

func TestGroupHalfLifeCountsTheWholeTopic(t *testing.T) {
	t.Parallel()
	const halfLife = 2000
	g, now := newGroupRun(t, 4), time.Now()
	// Each partition has a constant first feature, whose mean shows the weights.
	produce := func(partition int32, n, level int, at time.Time) {
		records := kafkatest.Records(g.topic, partition, driftRows(n, 4)...)
		for _, record := range records {
			record.Value, record.Timestamp = fmt.Appendf(nil, "%d,%s", level, record.Value), at
		}
		g.ProduceRecords(records...)
	}
	flags := []string{"--memory", fmt.Sprint(halfLife), "--publish-interval", "1h", "--spike-limit", "0"}
	produce(0, 1000, 1, now.Add(-time.Minute))
	g.toEnd(flags...).expect(0)
	produce(1, halfLife, 0, now)
	last := g.toEnd(flags...).expect(0).last()
	if want := 500.0 / (500 + halfLife); math.Abs(last.Mean[0]-want) > 0.01 || *last.HalfLife != halfLife {
		t.Errorf("the idle partition has the share %.3f, want %.3f; the half-life is %v", last.Mean[0], want, *last.HalfLife)
	}

	// A partition with nearly all the traffic forgets at nearly the whole half-life, not at a quarter of it.
	produce(1, 10*halfLife, 0, now.Add(time.Minute))
	g.toEnd(flags...).expect(0)
	produce(1, halfLife, 1, now.Add(2*time.Minute))
	if last := g.toEnd(flags...).expect(0).last(); math.Abs(last.Mean[0]-0.5) > 0.1 {
		t.Errorf("one half-life after a step from 0 to 1 the mean is %.3f", last.Mean[0])
	}
}

func TestGroupLogsInAndOutlastsABrokerRestart(t *testing.T) {
	secured, credentials := kafkaSecuredRun(t, kafkatest.SASL)
	g := groupOn(secured, "6s")
	g.toEnd("--tls-ca", credentials.TLSCAFile, "--sasl-mechanism", "scram-sha-256", "--sasl-username", credentials.SASLUsername,
		"--sasl-password-file", writeFile(t, "password", string(credentials.SASLPassword))).expect(0)
	g.expectFinal(100, 0, 100)

	g = groupOn(newKafkaRun(t, kafkatest.Restartable(t), 2), "6s")
	g.toEnd("--session-timeout", "1s").expect(1, "group.min.session.timeout.ms")
	g.Produce(g.topic, 0, driftRows(100, 6)...)
	p := g.start()
	p.awaitSamples(100)
	g.Stop()
	p.awaitLog("retrying")
	g.Start()
	g.Produce(g.topic, 1, driftRows(100, 6)...)
	p.awaitSamples(200)
	g.expectFinal(200, 0, 100, 100)
	if g.Fake != nil { // a second restart of Apache Kafka would take long, and show no more
		g.Stop()
	}
	p.stop().expect(0)
}

func TestGroupUsage(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--group g --checkpoint-dir d":            "leave out --checkpoint-dir",
		"--group g --publish-samples 5":           "--publish-interval only",
		"--group g --trace t":                     "one for each partition",
		"--session-timeout 9s":                    "only with --group",
		"--checkpoint-topic t":                    "must differ",
		"--checkpoint-topic c --checkpoint-dir d": "not both",
	} {
		run(t, append([]string{"run", "--brokers", kafkatest.Refusing(t), "--topic", "t"}, strings.Fields(flags)...)...).expect(2, want)
	}
	run(t, "run", "--input", "-", "--group", "g").expect(2, "a file cannot be shared")
	run(t, "inspect", "--group", "g").expect(2, "need --brokers")
}

func TestASingleDaemonKeepsItsCheckpointsInATopic(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(3000, 20)
	// The state takes some forty records of this size.
	store := k.Topic(1, "cleanup.policy=compact", "max.message.bytes=5000")
	args := func(store string, more ...string) []string {
		return slices.Concat(k.args("--checkpoint-dir", "", "--checkpoint-topic", store), more)
	}
	for portion := range slices.Chunk(rows, 500) {
		k.Produce(k.topic, 0, portion...)
		p := start(t, args(store, "--publish-samples", "70")...)
		p.await("two iterates", func() bool { return strings.Count(p.stdout.String(), "\n") >= 2 })
		p.kill()
	}
	last := run(t, args(store, "--stop-at-end")...).expect(0).last()
	k.expectFinal(3000, 0, 3000)
	expectWithinRounding(t, withoutSigns(last), withoutSigns(run(t, "run", "--input", rowsFile(t, rows), "--rank", "2").expect(0).last()))
	if saved := inspectTopic(t, "--brokers", k.address, "--checkpoint-topic", store); saved.Sequence != last.Sequence || saved.Offsets[0] != 3000 {
		t.Errorf("inspect shows %+v", saved)
	}
	run(t, args(store, "--group", k.Name("group"))...).expect(1, "belongs to a single daemon")
	run(t, args(k.Topic(1))...).expect(1, "cleanup.policy=delete")
}

// withoutSigns drops what depends on when iterates were published.
func withoutSigns(it *iterate.Iterate) *iterate.Iterate {
	for _, component := range it.Components {
		for i, value := range component {
			component[i] = math.Abs(value)
		}
	}
	return it
}
