package e2e

import (
	byteorder "encoding/binary"
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/iterate"
)

const timedSchema = `{"type":"record","name":"Reading","fields":[
	{"name":"at","type":{"type":"long","logicalType":"timestamp-nanos"}},
	{"name":"x","type":"int"},{"name":"y","type":"int"}]}`

// timedRecords returns n records of timedSchema, whose times count from 0.
func timedRecords(n int) (records []string) {
	for i := range int64(n) {
		record := []byte{0, 0, 0, 0, 1}
		for _, value := range []int64{i, i % 7, i % 5} {
			record = byteorder.AppendVarint(record, value)
		}
		records = append(records, string(record))
	}
	return records
}

// serveTimedSchema starts a registry that has timedSchema whenever registered says so.
func serveTimedSchema(t *testing.T, registered func() bool) (url string) {
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !registered() {
			http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
			return
		}
		_ = json.NewEncoder(w).Encode(map[string]string{"schema": timedSchema}) // the daemon reports a failure
	}))
	t.Cleanup(registry.Close)
	return registry.URL
}

func TestReadinessTellsOfALateSchema(t *testing.T) {
	t.Parallel()
	var registered atomic.Bool
	cluster := kafkatest.New(t)
	samples := cluster.Topic(1)
	cluster.Produce(samples, 0, timedRecords(50)...)
	d := launch{}.serve(t, "--brokers", cluster.Brokers, "--topic", samples, "--schema-registry", serveTimedSchema(t, registered.Load))
	d.awaitAnswer("/readyz", 503, "waiting for the schema registry: /schemas/ids/1: the registry does not have it")
	d.awaitAnswer("/metrics", 200, `part_healthy{name="plant",part="source"} 0`)

	registered.Store(true)
	d.awaitAnswer("/readyz", 200, "ready")
	d.awaitSamples(50)
	last := d.stop().expect(0, "waiting for the schema registry", "the schema registry answers again").last()
	if last.Rejected != 0 || !slices.Equal(last.Features, []string{"x", "y"}) {
		t.Errorf("%d rejected, features %q", last.Rejected, last.Features)
	}
}

func TestAReleasedModelKeepsATimeAsItsFeature(t *testing.T) {
	t.Parallel()
	cluster := loadCheckpointTopic(t, "release-1/topics/single-avro.json.gz", 1)
	cluster.produce(0, timedRecords(200))
	published := cluster.resume([]string{"--rank", "1", "--memory", "all", "--schema-registry", serveTimedSchema(t, func() bool { return true })})

	want := jsonFixture[*iterate.Iterate](t, "release-1/topics/single-avro.saved.json.gz")
	expectWithinRounding(t, published[0], want)
	want.Samples, want.Offsets[0] = 200, 200
	last := published[len(published)-1]
	expectSameCounts(t, last, want)
	if last.Features[0] != "at" || math.Abs(last.Mean[0]-99.5) > 1e-6 {
		t.Errorf("the features %q have the means %v", last.Features, last.Mean)
	}
}
