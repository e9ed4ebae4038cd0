package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestKafkaAHugeIterateIsCarriedOrRefusedAtTheStart(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(24, 20_000)
	k.Produce(k.topic, 0, rows...)
	wide := []string{"--rank", "20", "--publish-interval", "1h", "--buffer", "64"}

	small := k
	small.sink = k.Topic(1)
	small.start(wide...).wait().expect(1, "dimension 20000 and rank 20", "max.message.bytes to 11")

	k.toEnd(wide...).expect(0)
	records := k.Read(k.sink)
	if last := k.published()[0]; len(records) != 1 || len(records[0].Value) < 8<<20 || last.Samples != 24 || len(last.Components) != 20 {
		t.Errorf("%d records; the first has %d bytes and %d samples", len(records), len(records[0].Value), last.Samples)
	}
}

func TestKafkaDeadLettersKeepTheRecordAndSayWhy(t *testing.T) {
	t.Parallel()
	k, rows := newKafkaRun(t, kafkatest.New(t), 1), driftRows(200, 6)
	letters := k.Name("letters")
	k.ProduceRecords(&kgo.Record{
		Topic: k.topic, Key: []byte("pump"), Value: []byte("1,2,3"), Headers: []kgo.RecordHeader{{Key: "trace", Value: []byte("7")}},
	})
	k.Produce(k.topic, 0, rows[:100]...)
	k.Produce(k.topic, 0, "1,2,3,4,5,Inf")
	k.Produce(k.topic, 0, rows[100:]...)

	k.toEnd("--on-bad-record", "fail").expect(1, "offset 0")
	k.toEnd("--dead-letter-topic", letters).expect(0)
	k.expectFinal(200, 2, 202)
	k.expectModelOf(rows)

	kept := k.Read(letters)
	if len(kept) != 2 || string(kept[0].Key) != "pump" || string(kept[0].Value) != "1,2,3" || string(kept[1].Value) != "1,2,3,4,5,Inf" {
		t.Fatalf("the dead letters are %q", kafkaValues(kept))
	}
	for i, wanted := range [][]string{
		{"trace=7", "streamopt-reason=wrong_length", "streamopt-error=", "streamopt-source=topic " + k.topic, "offset 0;"},
		{"streamopt-reason=", "offset 101;"},
	} {
		var headers strings.Builder
		for _, header := range kept[i].Headers {
			fmt.Fprintf(&headers, "%s=%s; ", header.Key, header.Value)
		}
		for _, phrase := range wanted {
			if !strings.Contains(headers.String(), phrase) {
				t.Errorf("%q is not in the headers %q", phrase, headers.String())
			}
		}
	}
}
