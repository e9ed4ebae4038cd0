package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
	"github.com/streamopt/streamopt/iterate"
)

// publishedFleet reads a sink with the independent client, and counts its tombstones apart.
func (k kafkaRun) publishedFleet() (all []*iterate.Iterate, tombstones []string) {
	k.t.Helper()
	for _, record := range k.Read(k.sink) {
		if record.Value == nil {
			tombstones = append(tombstones, string(record.Key))
			continue
		}
		it, err := iterate.Parse(record.Value)
		if noError(k.t, err); string(record.Key) != k.topic+"/"+it.Key {
			k.t.Fatalf("the iterate of %q has the record key %q", it.Key, record.Key)
		}
		all = append(all, it)
	}
	return all, tombstones
}

func (p *process) awaitKey(key string, samples uint64) (found *iterate.Iterate) {
	p.t.Helper()
	p.await(fmt.Sprintf("%d samples of %q", samples, key), func() bool {
		for _, it := range parseIterates(p.t, p.stdout.String()) {
			if it.Key == key && it.Samples == samples {
				found = it
			}
		}
		return found != nil
	})
	return found
}

type inspectedFleet struct {
	Samples, Rejected uint64
	Keys              []string
	Iterate           *iterate.Iterate
}

func inspectFleet(t *testing.T, flags ...string) (report inspectedFleet) {
	t.Helper()
	noError(t, json.Unmarshal([]byte(run(t, append([]string{"inspect"}, flags...)...).expect(0).stdout), &report))
	return report
}

func TestAFleetInACheckpointTopicComesThroughKills(t *testing.T) {
	t.Parallel()
	const lives, perLife = 8, 200
	k, rng := newKafkaRun(t, kafkatest.New(t), 1), rand.New(rand.NewPCG(5, 5))
	where := []string{"--brokers", k.address, "--topic", k.topic, "--checkpoint-topic", k.Name("checkpoints")}
	plain := append([]string{"run", "--sink-topic", k.sink, "--output", "-", "--rank", "2", "--publish-interval", "1ms"}, where...)
	args := append(slices.Clone(plain), "--by", "device", "--resident-keys", "8")
	records := keyedRows(driftRows(lives*perLife, 4), func(row int) string { return fmt.Sprint(row/100 + row%10) })
	for chunk := range slices.Chunk(records, perLife) {
		k.Produce(k.topic, 0, chunk...)
		killAtRandom(start(t, args...), rng).expect(-1)
	}
	run(t, append(args, "--stop-at-end")...).expect(0)
	published, _ := k.publishedFleet()
	fleet := newestByKey(t, published)
	expectCalmFleet(t, fleet, records)

	if all, one := inspectFleet(t, where...), inspectFleet(t, append(where, "--key", "7")...); len(all.Keys) != len(fleet) || !sameModel(one.Iterate, fleet["7"]) {
		t.Errorf("inspect shows %d of %d keys, and %+v", len(all.Keys), len(fleet), one)
	}
	run(t, plain...).expect(1, "has a model for each key")
}

func TestAForgottenKeyLeavesTheSinkAndReturnsWithAHigherSequence(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.New(t), 1)
	records := keyedRows(driftRows(30, 4), pumps(1))
	k.Produce(k.topic, 0, records[:20]...)
	p := k.start("--by", "device", "--forget-after", "200ms", "--publish-samples", "5")
	before := p.awaitKey("pump-0", 20)
	p.await("a tombstone", func() bool {
		_, tombstones := k.publishedFleet()
		return slices.Contains(tombstones, k.topic+"/pump-0")
	})
	if report := inspectFleet(t, k.dir); len(report.Keys) > 0 || report.Samples != 20 { // while the daemon runs
		t.Errorf("the checkpoint holds %+v", report)
	}
	p.kill()

	k.Produce(k.topic, 0, records[20:23]...)
	if after := k.toEnd("--by", "device").expect(0).last(); after.Samples != 3 || after.Sequence <= before.Sequence {
		t.Errorf("the key left and returned with %s", counts([]*iterate.Iterate{before, after}))
	}
	if all := k.Read(k.sink); all[len(all)-1].Value == nil {
		t.Error("compaction would drop the key that has returned")
	}
}

func TestAGroupsKeysMoveWithTheirPartitionsThroughKillsAndAPause(t *testing.T) {
	t.Parallel()
	const partitions, rounds, perRound = 4, 4, 2
	keys := 60
	if apache.Available() {
		keys = 10_000
	}
	g, flags := newGroupRun(t, partitions), []string{"--by", "device", "--rank", "2"}
	records := keyedRows(driftRows(rounds*perRound*keys, 4), pumps(keys))
	produce := func(round int) {
		var shares [partitions][]string
		for i, record := range records[round*perRound*keys:][:perRound*keys] {
			shares[i%partitions] = append(shares[i%partitions], record)
		}
		for partition, share := range shares {
			g.Produce(g.topic, int32(partition), share...)
		}
	}
	awaitRound := func(p *process, round int) {
		p.await("an iterate of the round", func() bool {
			time.Sleep(100 * time.Millisecond) // the output runs to many megabytes
			return strings.Contains(p.stdout.String(), fmt.Sprintf(`"samples":%d,`, (round+1)*perRound))
		})
	}

	a := g.start(flags...)
	produce(0)
	awaitRound(a, 0)
	b := g.start(flags...)
	produce(1)
	awaitSharing(partitions, a, b)
	produce(2)
	awaitRound(a, 2)
	a.kill()
	b.signal(syscall.SIGSTOP) // it wakes as a former owner, with records waiting
	c := g.start(flags...)
	produce(3)
	awaitRound(c, 3)
	b.signal(syscall.SIGCONT)
	awaitSharing(partitions, b, c)
	c.kill()
	b.stop().expect(0)
	g.toEnd(flags...).expect(0, fmt.Sprintf(`"samples":%d,"rejected":0`, len(records)))

	published, _ := g.publishedFleet()
	fleet := newestByKey(t, published)
	expectCalmFleet(t, fleet, records)
	where := []string{"--brokers", g.address, "--group", g.group}
	if all, one := inspectFleet(t, where...), inspectFleet(t, append(where, "--key", "pump-7")...); len(all.Keys) != keys || !sameModel(one.Iterate, fleet["pump-7"]) {
		t.Errorf("inspect shows %d keys, and %+v", len(all.Keys), one)
	}
}

func TestAKeyInTwoPartitionsOfAGroupHasOneModel(t *testing.T) {
	t.Parallel()
	g, flags := newGroupRun(t, 2), []string{"--by", "device", "--rank", "2", "--max-keys", "4"}
	records := keyedRows(driftRows(60, 4), pumps(6))
	g.Produce(g.topic, 0, records[:30]...)
	g.Produce(g.topic, 1, records[30:]...)
	g.toEnd(flags...).expect(0, "is not partitioned by this key", "too_many_keys", `"samples":20,"rejected":40`)
	published, _ := g.publishedFleet()
	partitionOf := map[string]string{}
	for _, it := range published {
		partition := fmt.Sprint(it.Offsets[0] > 0)
		if other, seen := partitionOf[it.Key]; seen && other != partition || it.Samples > 5 {
			t.Errorf("key %q has two models", it.Key)
		}
		partitionOf[it.Key] = partition
	}
	if len(partitionOf) != 4 {
		t.Errorf("the group has the keys %v", partitionOf)
	}
	g.toEnd("--rank", "2").expect(1, "--by is not set here and device there")
}
