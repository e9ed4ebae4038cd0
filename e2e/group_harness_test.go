package e2e

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
	"github.com/streamopt/streamopt/iterate"
)

// A groupRun is a kafkaRun whose daemons are the instances of one group.
type groupRun struct {
	kafkaRun
	group, session string
}

func newGroupRun(t *testing.T, partitions int) groupRun {
	t.Helper()
	if apache.Available() {
		return groupOn(newKafkaRun(t, kafkatest.Apache(t), partitions), "6s") // the least that Kafka allows by default
	}
	return groupOn(newKafkaRun(t, kafkatest.Fake(t, kfake.GroupMinSessionTimeout(time.Second)), partitions), "2s")
}

func groupOn(k kafkaRun, session string) groupRun { return groupRun{k, k.Name("group"), session} }

func (g groupRun) args(flags ...string) []string {
	return append([]string{
		"run", "--brokers", g.address, "--topic", g.topic, "--sink-topic", g.sink, "--output", "-",
		"--group", g.group, "--session-timeout", g.session, "--publish-interval", "200ms",
	}, flags...)
}

func (g groupRun) start(flags ...string) *process {
	g.t.Helper()
	return start(g.t, g.args(flags...)...)
}

func (g groupRun) toEnd(flags ...string) result {
	g.t.Helper()
	return g.start(append(flags, "--stop-at-end")...).wait()
}

// inspected is the part of inspect's JSON that these tests read.
type inspected struct {
	Samples, Sequence uint64
	Offsets           map[int32]int64
	Partitions        []struct {
		Samples uint64
		Share   float64
	}
	Iterate *iterate.Iterate
}

func (g groupRun) inspect(flags ...string) inspected {
	g.t.Helper()
	return inspectTopic(g.t, append([]string{"--brokers", g.address, "--group", g.group}, flags...)...)
}

func inspectTopic(t *testing.T, flags ...string) (report inspected) {
	t.Helper()
	noError(t, json.Unmarshal([]byte(run(t, append([]string{"inspect"}, flags...)...).expect(0).stdout), &report))
	return report
}

var tookPartitions = regexp.MustCompile(`"took partitions","partitions":(\[[\d,]*\]),"generation":(\d+)`)

// owned returns the partitions and the generation in a process's log.
func (p *process) owned() (partitions []int, generation string) {
	if all := tookPartitions.FindAllStringSubmatch(p.stderr.String(), -1); len(all) > 0 {
		last := all[len(all)-1]
		noError(p.t, json.Unmarshal([]byte(last[1]), &partitions))
		return partitions, last[2]
	}
	return nil, ""
}

// awaitSharing waits until these instances alone share all the partitions, and
// returns them with the publisher first.
func awaitSharing(partitions int, instances ...*process) []*process {
	instances[0].t.Helper()
	instances[0].await(fmt.Sprintf("%d instances to share the topic", len(instances)), func() bool {
		total, generations := 0, map[string]bool{}
		for _, p := range instances {
			owned, generation := p.owned()
			total, generations[generation] = total+len(owned), true
		}
		return total == partitions && len(generations) == 1
	})
	for i, p := range instances {
		if owned, _ := p.owned(); slices.Contains(owned, 0) {
			instances[0], instances[i] = p, instances[0]
		}
	}
	return instances
}

// awaitGroupSamples waits until one of the instances has published n samples or more.
func awaitGroupSamples(n int, instances ...*process) {
	instances[0].t.Helper()
	samples := regexp.MustCompile(`"samples":(\d+)`)
	instances[0].await(fmt.Sprintf("a merged iterate of %d samples", n), func() bool {
		return slices.ContainsFunc(instances, func(p *process) bool {
			out, count := strings.TrimSpace(p.stdout.String()), 0
			if match := samples.FindStringSubmatch(out[strings.LastIndexByte(out, '\n')+1:]); match != nil {
				_, _ = fmt.Sscan(match[1], &count) // the pattern matches digits only
			}
			return count >= n
		})
	})
}

// newest checks that no sequence in the sink has fewer samples than a lower
// one, and returns the iterate of the highest.
func (g groupRun) newest() *iterate.Iterate {
	g.t.Helper()
	all := g.published()
	if len(all) == 0 {
		g.t.Fatal("the sink is empty")
	}
	slices.SortFunc(all, func(a, b *iterate.Iterate) int { return int(a.Sequence) - int(b.Sequence) })
	if !slices.IsSortedFunc(all, func(a, b *iterate.Iterate) int { return int(a.Samples) - int(b.Samples) }) {
		g.t.Fatalf("consumers would go back: %s", counts(all))
	}
	return all[len(all)-1]
}
