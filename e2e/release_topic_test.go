package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

func TestReleasedCheckpointTopicsOpenWholeAndContinue(t *testing.T) {
	t.Parallel()
	const partitions = 3
	for _, c := range []struct{ name, stream, flags string }{
		{"single-pca", "narrow.csv", "--rank 2"},
		{"group-pca", "narrow.csv", "--rank 2 --group group"},
		{"group-pca-wide-gaps", "wide-gaps.csv", "--rank 2 --standardize --memory all --group group"},
		{"group-completion", "narrow-gaps.csv", "--problem completion --rank 2 --memory 300 --group group"},
		{"group-karcher", "matrices.csv", "--problem karcher --memory all --group group"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			stream := readStream(t, c.stream)
			saved := jsonFixture[*iterate.Iterate](t, "release-1/topics/"+c.name+".saved.json.gz")
			cluster := loadCheckpointTopic(t, "release-1/topics/"+c.name+".json.gz", partitions)
			read := int(saved.Samples + saved.Rejected)
			// What was read is replaced by records that cannot be used, so the model of it must come from the fixture.
			for partition, offset := range saved.Offsets {
				cluster.produce(partition, slices.Repeat([]string{"read before"}, int(offset)))
			}

			stored := inspectTopic(t, "--brokers", cluster.Brokers, "--checkpoint-topic", "checkpoints")
			expectSameCounts(t, stored.Iterate, saved)
			expectWithinRounding(t, stored.Iterate, saved)

			// The last partition gets nothing new: its part in the result is what the release stored.
			want, rest := *saved, stream.rows[read:]
			want.Samples += uint64(len(rest))
			want.Offsets = map[int32]int64{partitions - 1: saved.Offsets[partitions-1]}
			for partition, rows := range [][]string{rest[:len(rest)/2], rest[len(rest)/2:]} {
				cluster.produce(int32(partition), rows)
				want.Offsets[int32(partition)] = saved.Offsets[int32(partition)] + int64(len(rows))
			}
			published := cluster.resume(strings.Fields(c.flags + " --buffer 32"))
			expectWithinRounding(t, published[0], saved)
			last := published[len(published)-1]
			expectSameCounts(t, last, &want)
			expectModelNear(t, "the truth", last, stream.truth, samplingError)
			if last.Sequence <= saved.Sequence {
				t.Errorf("the sequence did not go on from %d: %s", saved.Sequence, counts(published))
			}
		})
	}
}

// These have the default buffer, and hold the first 300 rows.
func TestVersion1CheckpointTopicsStillResume(t *testing.T) {
	t.Parallel()
	rows := fixtureLines(t, "checkpoint-v1/samples.csv")
	for name, c := range map[string]struct {
		flags      string
		partitions [][]string
	}{
		"single": {"--rank 2 --name single", [][]string{rows}},
		"group":  {"--rank 2 --group group --memory 500", [][]string{rows[:150], rows[150:]}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := loadCheckpointTopic(t, "checkpoint-topic-v1/"+name+".json", 2)
			for partition, rows := range c.partitions {
				cluster.produce(int32(partition), rows)
			}
			published := cluster.resume(strings.Fields(c.flags))
			if published[0].Samples != 300 {
				t.Fatalf("did not begin with the saved iterate: %s", counts(published))
			}
			got, released := published[len(published)-1], jsonFixture[*iterate.Iterate](t, "checkpoint-topic-v1/"+name+"-resumed.json")
			expectSameCounts(t, got, released)
			expectModelNear(t, "the release's", got, released, sameEstimate)
		})
	}
}

// A releasedCluster is a broker that shows no topic IDs, so that its source can
// pass for the one that a stored checkpoint was made from.
type releasedCluster struct {
	*kafkatest.Cluster
	t *testing.T
}

// loadCheckpointTopic starts a broker with an empty source, and the records of a fixture in its checkpoint topic.
func loadCheckpointTopic(t *testing.T, path string, sourcePartitions int) releasedCluster {
	type storedRecord struct {
		Partition int32
		Key       string
		Value     []byte
	}
	c := releasedCluster{kafkatest.Fake(t, kfake.MaxVersions(kversion.V2_7_0())), t}
	c.CreateTopic("samples", sourcePartitions, "retention.ms=-1")
	c.CreateTopic("checkpoints", 4, "cleanup.policy=compact", "max.message.bytes=4000")
	for _, r := range jsonFixture[[]storedRecord](t, path) {
		c.ProduceRecords(&kgo.Record{Topic: "checkpoints", Partition: r.Partition, Key: []byte(r.Key), Value: r.Value})
	}
	return c
}

// produce stamps every record alike, since timestamps bear on a partition's weight.
func (c releasedCluster) produce(partition int32, rows []string) {
	records := kafkatest.Records("samples", partition, rows...)
	for _, record := range records {
		record.Timestamp = time.Unix(1_700_000_000, 0)
	}
	c.ProduceRecords(records...)
}

// resume reads the source to its end, and returns what was published.
func (c releasedCluster) resume(flags []string) []*iterate.Iterate {
	c.t.Helper()
	result := run(c.t, append([]string{
		"run", "--brokers", c.Brokers, "--topic", "samples", "--checkpoint-topic", "checkpoints", "--stop-at-end", "--publish-interval", "1h",
	}, flags...)...).expect(0)
	result.last() // fails if there is none
	return result.iterates()
}
