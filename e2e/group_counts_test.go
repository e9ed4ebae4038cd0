package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestGroupCountsWhatOneDaemonCounts(t *testing.T) {
	t.Parallel()
	rows, thrice := driftRows(50, 3), func(record string) []string { return []string{record, record, record} }
	for name, c := range map[string]struct {
		// stages lists the records of each partition. Both programs run after each stage.
		stages            [][][]string
		flags             []string
		samples, rejected uint64
	}{
		"short rows at a head": {[][][]string{{rows}, {nil, slices.Concat(thrice("1,2"), rows)}}, nil, 100, 3},
		"another format at a head": {
			[][][]string{{namedRecords(50, "abc")}, {nil, slices.Concat(thrice("1,2"), namedRecords(9, "cab")), thrice(`{"x":1}`)}}, nil, 59, 6,
		},
		"short rows at a head, all at once": {[][][]string{{rows, slices.Concat(thrice("1,2"), rows), thrice("{junk")}}, nil, 100, 6},
		"a header in each":                  {[][][]string{slices.Repeat([][]string{slices.Concat([]string{"a,b,c"}, rows[:2])}, 3)}, nil, 6, 0},
		"two records each":                  {[][][]string{{rows[:2], rows[2:4], rows[4:5]}}, nil, 5, 0},
		"a header in only one":              {[][][]string{{slices.Concat([]string{"Readings", "a,b,c"}, rows)}, {nil, rows, {"a,b,c", rows[0]}}}, []string{"--exclude", "b"}, 101, 0},
		"nothing but junk in one": {
			[][][]string{{rows, slices.Repeat([]string{"{junk"}, 40)}, {nil, thrice("{junk"), rows[:1]}}, nil, 51, 43,
		},
		"junk before the first sample": {[][][]string{{nil, slices.Concat(slices.Repeat([]string{"{junk"}, 70), rows)}}, []string{"--format", "json"}, 0, 0},
		"junk and then samples": {
			[][][]string{{nil, slices.Concat(slices.Repeat([]string{"{junk"}, 70), namedRecords(40, "abc"))}, {thrice("{junk")}}, nil, 40, 73,
		},
		"several samples a record": {[][][]string{{thrice("[[1,2],[3,5],[4,4]]")}, {nil, {"[[1,2],[3],[0,1]]"}}}, nil, 11, 1},
		"indices from 0 in one": {
			[][][]string{{slices.Repeat([]string{"0 1:4 3:1", "0 2:1 3:5"}, 20)}, {nil, slices.Repeat([]string{"0 0:4 3:1", "0 2:1 3:5"}, 20)}},
			[]string{"--dim", "4"}, 60, 20,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGroupRun(t, 3)
			alone := g.kafkaRun
			alone.sink = g.Name("sink")
			letters := [2]string{g.Name("dead"), g.Name("dead")}
			var one, group result
			for _, stage := range c.stages {
				// The first records fix the features, so their order must not be left to a tie of timestamps.
				var records []*kgo.Record
				for partition, values := range stage {
					records = append(records, kafkatest.Records(g.topic, int32(partition), values...)...)
				}
				g.ProduceRecords(kafkatest.Stamped(records)...)
				flags := func(i int) []string {
					return slices.Concat(c.flags, []string{"--rank", "1", "--dead-letter-topic", letters[i]})
				}
				one, group = alone.toEnd(flags(0)...), g.toEnd(flags(1)...)
			}
			if ours, theirs := len(g.Read(letters[1])), len(g.Read(letters[0])); ours != theirs {
				t.Errorf("the group wrote %d dead letters and one daemon %d", ours, theirs)
			}
			if c.samples == 0 {
				one.expect(1, "no record could be used, out of 120")
				group.expect(1, "no record could be used, out of 120")
				return
			}
			want, got := one.expect(0).last(), group.expect(0).last()
			if want.Samples != c.samples || want.Rejected != c.rejected {
				t.Errorf("one daemon has %d samples and %d rejected, want %d and %d", want.Samples, want.Rejected, c.samples, c.rejected)
			}
			if got.Samples != want.Samples || got.Rejected != want.Rejected || !maps.Equal(got.Offsets, want.Offsets) || !slices.Equal(got.Features, want.Features) {
				t.Errorf("the group has %d samples of %q and %d rejected up to %v; one daemon has %d of %q and %d up to %v",
					got.Samples, got.Features, got.Rejected, got.Offsets, want.Samples, want.Features, want.Rejected, want.Offsets)
			}
		})
	}
}

func TestGroupCountsShortPartitionsWhileItRuns(t *testing.T) {
	t.Parallel()
	newGroupRun(t, 4).countShortPartitions()
}

func (g groupRun) countShortPartitions() {
	rows := driftRows(7, 3)
	instances := awaitSharing(4, g.start(), g.start())
	for partition := range int32(3) {
		g.Produce(g.topic, partition+1, rows[2*partition:2*partition+2]...)
	}
	awaitGroupSamples(6, instances...)
	g.Produce(g.topic, 0, "1,2", "1,2", "1,2", rows[6])
	awaitGroupSamples(7, instances...)
	g.expectFinal(7, 3, 4, 2, 2, 2)
}

func TestGroupStopsBeforeABadFirstRecordOnRequest(t *testing.T) {
	t.Parallel()
	g := newGroupRun(t, 2)
	g.Produce(g.topic, 1, slices.Concat([]string{"{junk"}, namedRecords(40, "abc"))...)
	g.toEnd("--on-bad-record", "fail").expect(1, "partition 1 offset 0", "--on-bad-record fail")
	if log := g.toEnd().expect(0).stderr; strings.Count(log, "skipped a record") != 1 {
		t.Errorf("the record should be skipped once:\n%s", log)
	}
	g.expectFinal(40, 1, 0, 41)
}

// The first release stored a group's features without their layout.
func TestAReleasedGroupReadsANewPartitionByItsFeatures(t *testing.T) {
	t.Parallel()
	cluster, rows := loadCheckpointTopic(t, "checkpoint-topic-v1/group.json", 3), fixtureLines(t, "checkpoint-v1/samples.csv")
	for partition, records := range [][]string{rows[:150], rows[150:300], {"1,2", "1,2", "1,2", rows[1], rows[2]}} {
		cluster.produce(int32(partition), records)
	}
	published := cluster.resume(strings.Fields("--rank 2 --group group --memory 500"))
	if last := published[len(published)-1]; last.Samples != 302 || last.Rejected != published[0].Rejected+3 {
		t.Errorf("%d samples and %d rejected, after %d and %d", last.Samples, last.Rejected, published[0].Samples, published[0].Rejected)
	}
}
