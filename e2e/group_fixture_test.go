package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

const topicFixtureRoot = "testdata/checkpoint-topic-v1"

// A storedRecord is a record of a checkpoint topic, as a fixture holds it.
type storedRecord struct {
	Partition int32
	Key       string
	Value     []byte
}

func TestVersion1CheckpointTopicsStillResume(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{
		"single": {"--rank", "2", "--name", "single"},
		"group":  {"--rank", "2", "--group", "group", "--memory", "500"},
	} {
		t.Run(name, func(t *testing.T) {
			stored := filepath.Join(topicFixtureRoot, name+".json")
			rows := fixtureSamples(t)
			if *updateFixture {
				source := newTopicFixture(t, flags)
				source.resume(rows[:fixtureSaved/2], rows[fixtureSaved/2:fixtureSaved], 0)
				source.dump(stored)
			}
			f := newTopicFixture(t, flags)
			f.load(stored)
			expectRecorded(t, f.resume(rows[:fixtureSaved/2], rows[fixtureSaved/2:], fixtureSaved), filepath.Join(topicFixtureRoot, name+"-resumed.json"))
		})
	}
}

// A topicFixture is a broker that shows no topic IDs, so that its source can
// pass for the one that a stored checkpoint was made from.
type topicFixture struct {
	*kafkatest.Cluster
	t     *testing.T
	flags []string
}

func newTopicFixture(t *testing.T, flags []string) topicFixture {
	f := topicFixture{kafkatest.Fake(t, kfake.MaxVersions(kversion.V2_7_0())), t, flags}
	f.CreateTopic("samples", 2, "retention.ms=-1")
	// Small records, so that the fixture holds saves of several pieces.
	f.CreateTopic("checkpoints", 4, "cleanup.policy=compact", "max.message.bytes=4000")
	return f
}

// produce stamps every record alike, since timestamps bear on a partition's weight.
func (f topicFixture) produce(partition int32, rows []string) {
	records := kafkatest.Records("samples", partition, rows...)
	for _, record := range records {
		record.Timestamp = time.Unix(1_700_000_000, 0)
	}
	f.ProduceRecords(records...)
}

// resume fills the source, and checks that the run took up the given number of samples.
func (f topicFixture) resume(first, second []string, saved int) *iterate.Iterate {
	if slices.Contains(f.flags, "--group") {
		f.produce(0, first)
		f.produce(1, second)
	} else { // one model would interleave two partitions by chance
		f.produce(0, slices.Concat(first, second))
	}
	all := run(f.t, append([]string{
		"run", "--brokers", f.Brokers, "--topic", "samples", "--checkpoint-topic", "checkpoints", "--stop-at-end", "--publish-interval", "1h",
	}, f.flags...)...).expect(0).iterates()
	if saved > 0 && all[0].Samples != uint64(saved) {
		f.t.Fatalf("did not begin with the saved iterate: %s", counts(all))
	}
	return all[len(all)-1]
}

func (f topicFixture) dump(path string) {
	var records []storedRecord
	for _, record := range f.Read("checkpoints") {
		records = append(records, storedRecord{record.Partition, string(record.Key), record.Value})
	}
	text, err := json.MarshalIndent(records, "", " ")
	noError(f.t, err)
	noError(f.t, os.MkdirAll(topicFixtureRoot, 0o750))
	overwrite(f.t, path, string(text)+"\n")
}

func (f topicFixture) load(path string) {
	text, err := os.ReadFile(path)
	noError(f.t, err)
	var records []storedRecord
	noError(f.t, json.Unmarshal(text, &records))
	for _, r := range records {
		f.ProduceRecords(&kgo.Record{Topic: "checkpoints", Partition: r.Partition, Key: []byte(r.Key), Value: r.Value})
	}
}
