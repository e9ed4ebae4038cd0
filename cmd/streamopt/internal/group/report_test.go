package group

import (
	"bytes"
	"testing"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestAReportIsReadWithItsOwnShorterMemoriesOrNone(t *testing.T) {
	kafka, ctx := kafkatest.Fake(t), t.Context()
	client, err := kafkaconn.Connect(ctx, kafka.Config(), nil)
	must(t, err)
	t.Cleanup(client.Close)
	store, err := openStore(ctx, storeOptions(client, kafka.Name("checkpoints")), 0)
	must(t, err)
	read := func() []byte {
		merger := store.NewMerger(model.Spec{}, 0)
		_, err := merger.Poll(ctx)
		must(t, err)
		digest, err := merger.reports[0].Digest.MarshalBinary()
		must(t, err)
		return digest
	}
	d, partition := newDevices(t, 1), store.Partition(0)
	d.pass(5, d.streams)
	whole, err := d.reports[0].Digest.MarshalBinary()
	must(t, err)
	must(t, partition.Report(ctx, d.reports[0]))
	if !bytes.Equal(read(), whole) {
		t.Error("the digest did not arrive whole")
	}

	// The owner dies between the two items of its next report.
	d.pass(1, d.streams)
	_, err = partition.sendShorter(ctx, d.reports[0].Digest, compacted.Rank{d.reports[0].Samples})
	must(t, err)
	if _, version1 := splitDigest(whole); !bytes.Equal(read(), version1) {
		t.Error("the report was not read without the shorter memories of a later one")
	}
}
