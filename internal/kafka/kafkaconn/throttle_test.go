package kafkaconn_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// throttleOnce answers the next write or fetch with nothing but a throttle
// time. The channel gives how long the client then left the broker in peace.
func (r *rig) throttleOnce(key kmsg.Key, pause time.Duration) <-chan time.Duration {
	var answered time.Time
	peace := make(chan time.Duration, 1)
	r.Fake.ControlKey(int16(key), func(request kmsg.Request) (kmsg.Response, error, bool) {
		if !answered.IsZero() {
			r.Fake.DropControl()
			peace <- time.Since(answered)
			return nil, nil, false
		}
		r.Fake.KeepControl()
		answered = time.Now()
		response := request.ResponseKind()
		response.(kmsg.SetThrottleResponse).SetThrottle(int32(pause.Milliseconds()))
		if produced, ok := response.(*kmsg.ProduceResponse); ok {
			produced.Topics = []kmsg.ProduceResponseTopic{{Partitions: make([]kmsg.ProduceResponseTopicPartition, 1)}}
		}
		return response, nil, true
	})
	return peace
}

func TestAThrottledWriterWaits(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	writer, err := r.client.NewWriter(r.ctx, r.Topic(1), nil)
	must(t, err)
	peace := r.throttleOnce(kmsg.Produce, time.Second)
	must(t, writer.Write(r.ctx, messages("first")...))
	must(t, writer.Write(r.ctx, messages("second")...))
	if waited := <-peace; waited < time.Second {
		t.Errorf("wrote again after %v", waited)
	}
	r.awaitLog("throttling")
}

func TestAThrottleHoldsUpNeitherOtherRequestsNorAStop(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	r.Produce(topic, 0, "readable")
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)
	r.throttleOnce(kmsg.Produce, time.Hour)
	must(t, writer.Write(r.ctx, messages("first")...))
	r.read(options{Topic: topic}).until(1).expect(0, "readable")

	ctx, cancel := context.WithTimeout(r.ctx, 100*time.Millisecond)
	defer cancel()
	if err := writer.Write(ctx, messages("second")...); !errors.Is(err, context.DeadlineExceeded) || r.ctx.Err() != nil {
		t.Errorf("Write gave %v", err)
	}
	must(t, writer.Health())
}

// The quota is on a user of this test alone, so it slows no other.
func TestARealQuotaSlowsButLosesNothing(t *testing.T) {
	t.Parallel()
	kafkatest.Apache(t)
	cluster, config := kafkatest.OAuth(t, kafkatest.NewTokenServer(t, time.Hour))
	quota := kmsg.NewPtrAlterClientQuotasRequest()
	quota.Entries = []kmsg.AlterClientQuotasRequestEntry{{
		Entity: []kmsg.AlterClientQuotasRequestEntryEntity{{Type: "user", Name: &config.OAuthClientID}},
		Ops:    []kmsg.AlterClientQuotasRequestEntryOp{{Key: "producer_byte_rate", Value: 20_000}},
	}}
	answer, err := quota.RequestWith(t.Context(), cluster.Client())
	if err != nil || answer.Entries[0].ErrorCode != 0 {
		t.Fatal(answer, err)
	}
	r := connectWith(t, cluster, config)
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)

	// Each record is worth 30 s of the quota, of which the broker's window
	// forgives 10. The rest is longer than a silent broker is given.
	large, written := strings.Repeat("x", 600_000), 0
	for ; r.logs.FilterMessageSnippet("throttling").Len() == 0; written++ {
		must(t, writer.Write(r.ctx, messages(large)...))
	}
	must(t, writer.Write(r.ctx, messages("last")...))
	if got := len(r.Read(topic)); got != written+1 || r.logs.FilterMessageSnippet("retrying").Len() > 0 {
		t.Errorf("%d records of %d; logged %v", got, written+1, r.logs.All())
	}
}

func TestAThrottledReaderWaits(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	topic := r.Topic(1)
	r.Produce(topic, 0, "x")
	// That is above the longest pause between retries.
	peace := r.throttleOnce(kmsg.Fetch, 3*time.Second)
	got := r.read(options{Topic: topic}).until(1)
	if waited := <-peace; waited < 3*time.Second || got.Health() != nil {
		t.Errorf("fetched again after %v, with health %v", waited, got.Health())
	}
}
