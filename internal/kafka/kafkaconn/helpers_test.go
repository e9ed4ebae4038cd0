package kafkaconn_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a cluster with a client whose log the test can read.
type rig struct {
	*kafkatest.Cluster
	t      *testing.T
	ctx    context.Context
	client *kafkaconn.Client
	logs   *observer.ObservedLogs
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func connect(t *testing.T, cluster *kafkatest.Cluster) *rig {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	r := &rig{Cluster: cluster, t: t, ctx: patiently(t), logs: logs}
	var err error
	r.client, err = kafkaconn.Connect(r.ctx, cluster.Config(), zap.New(core))
	must(t, err)
	t.Cleanup(r.client.Close)
	return r
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	r.Await(fmt.Sprintf("%q in the log", text), func() bool { return r.logs.FilterMessageSnippet(text).Len() > 0 })
}

// reading gathers what a reader delivers, per partition.
type reading struct {
	*kafkaconn.Reader
	rig     *rig
	id      kafkaconn.TopicID
	offsets kafkaconn.Offsets
	values  map[int32][]string
	count   int
}

func (r *rig) read(options kafkaconn.ReaderOptions) *reading {
	r.t.Helper()
	reader, err := r.client.NewReader(r.ctx, options)
	must(r.t, err)
	r.t.Cleanup(reader.Close)
	got := &reading{Reader: reader, rig: r, values: map[int32][]string{}}
	got.id, got.offsets = reader.Start()
	return got
}

// step takes one batch.
func (g *reading) step() error {
	batch, err := g.Next(g.rig.ctx)
	if err != nil {
		return err
	}
	defer batch.Release()
	if batch.TopicID != g.id {
		g.id, g.offsets = batch.TopicID, kafkaconn.Offsets{}
	}
	for _, record := range batch.Records {
		if record.Offset < g.offsets[batch.Partition] || record.Offset >= batch.Next {
			g.rig.t.Errorf("offset %d is outside [%d, %d)", record.Offset, g.offsets[batch.Partition], batch.Next)
		}
		g.values[batch.Partition] = append(g.values[batch.Partition], string(record.Value))
		g.count++
	}
	g.offsets[batch.Partition] = batch.Next
	return nil
}

// until reads until it has count records in all.
func (g *reading) until(count int) *reading {
	g.rig.t.Helper()
	for g.count < count {
		must(g.rig.t, g.step())
	}
	return g
}

func (g *reading) untilError() (err error) {
	for err == nil {
		err = g.step()
	}
	return err
}

func (g *reading) toEnd() *reading {
	g.rig.t.Helper()
	if err := g.untilError(); !errors.Is(err, io.EOF) {
		g.rig.t.Fatal(err)
	}
	return g
}

func (g *reading) expect(partition int32, want ...string) *reading {
	g.rig.t.Helper()
	if got := g.values[partition]; !slices.Equal(got, want) {
		g.rig.t.Fatalf("partition %d gave %d records, want %d:\n%.300s\n%.300s", partition, len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
	return g
}

func expectOffsets(t *testing.T, got, want kafkaconn.Offsets) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Fatalf("offsets %v, want %v", got, want)
	}
}

// numbered returns the values from first up to, but not including, end.
func numbered(first, end int) []string {
	var values []string
	for i := first; i < end; i++ {
		values = append(values, fmt.Sprintf("record %04d", i))
	}
	return values
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Fatalf("got the error %v, want one with %q", err, phrase)
		}
	}
}
