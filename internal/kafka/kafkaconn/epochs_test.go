package kafkaconn_test

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// twoEpochs returns a topic whose first 10 records are of epoch 0, and whose
// next 20 are of epoch 1. Whoever read 15 records of epoch 0 read another log.
func twoEpochs(r *rig) string {
	topic := r.Topic(1)
	r.Produce(topic, 0, numbered(0, 10)...)
	must(r.t, r.Fake.MoveTopicPartition(topic, 0, 0))
	r.Produce(topic, 0, numbered(10, 30)...)
	return topic
}

func resumeAt(topic string, offset int64, epoch int32) options {
	return options{Topic: topic, StopAtEnd: true, Offsets: kafkaconn.Offsets{0: offset}, Epochs: kafkaconn.Epochs{0: epoch}}
}

func TestALogCutAndGrownAgainIsNoticedAtTheStart(t *testing.T) {
	t.Parallel()
	for age, versions := range map[string]*kversion.Versions{"current": kversion.Stable(), "2.4": kversion.V2_4_0()} {
		t.Run(age, func(t *testing.T) {
			t.Parallel()
			r := connect(t, kafkatest.Fake(t, kfake.MaxVersions(versions)))
			topic := twoEpochs(r)
			for _, offset := range []int64{11, 30, 45} { // the log has grown past it, just to it, or not as far
				resume := resumeAt(topic, offset, 0)
				_, err := r.client.NewReader(r.ctx, resume)
				expectLoss(t, err, "was truncated, as after an unclean", "cut at 10")
				resume.SkipLost = true
				r.read(resume).toEnd().expect(0, numbered(10, 30)...)
			}
			r.read(resumeAt(topic, 4, 0)).toEnd().expect(0, numbered(4, 30)...)
			r.read(resumeAt(topic, 10, 0)).toEnd().expect(0, numbered(10, 30)...)
			r.read(resumeAt(topic, 15, 1)).toEnd().expect(0, numbered(15, 30)...)
		})
	}
}

func TestARecordOfAnEarlierEpochBetraysAnotherLog(t *testing.T) {
	t.Parallel()
	r := connect(t, kafkatest.Fake(t))
	resume := resumeAt(twoEpochs(r), 5, 1)
	expectLoss(t, r.read(resume).untilError(), "read to 5, cut somewhere before")
	resume.SkipLost = true
	r.read(resume).toEnd().expect(0, numbered(5, 30)...)
}

func TestABrokerWithoutEpochsIsTakenOnTrust(t *testing.T) {
	t.Parallel()
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(int16(kmsg.OffsetForLeaderEpoch), -1)
	r := connect(t, kafkatest.Fake(t, kfake.MaxVersions(versions)))
	r.read(resumeAt(twoEpochs(r), 15, 0)).toEnd().expect(0, numbered(15, 30)...)
}

// kfake cannot cut a log, so the new leader only says that it did.
func TestANewLeaderIsAskedWhereOurEpochEnds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		leader int32
		more   []string
	}{"another broker, and no more records": {1, nil}, "the same broker, whose fetches never fail": {0, numbered(10, 20)}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := connect(t, kafkatest.Fake(t, kfake.NumBrokers(2)))
			topic := r.Topic(1)
			must(t, r.Fake.MoveTopicPartition(topic, 0, 0))
			r.Produce(topic, 0, numbered(0, 10)...)
			strict, lenient := r.read(options{Topic: topic}).until(10), r.read(options{Topic: topic, SkipLost: true}).until(10)
			r.Fake.ControlKey(int16(kmsg.OffsetForLeaderEpoch), func(request kmsg.Request) (kmsg.Response, error, bool) {
				r.Fake.KeepControl()
				epoch := request.(*kmsg.OffsetForLeaderEpochRequest).Topics[0].Partitions[0].LeaderEpoch
				response := request.ResponseKind().(*kmsg.OffsetForLeaderEpochResponse)
				response.Topics = []kmsg.OffsetForLeaderEpochResponseTopic{{
					Topic: topic, Partitions: []kmsg.OffsetForLeaderEpochResponseTopicPartition{{LeaderEpoch: epoch, EndOffset: 7}},
				}}
				return response, nil, epoch == 1
			})
			must(t, r.Fake.MoveTopicPartition(topic, 0, c.leader))
			r.Produce(topic, 0, c.more...)

			expectLoss(t, strict.untilError(), "read to 10, cut at 7")
			strict.expect(0, numbered(0, 10)...)
			must(t, lenient.step())
			expectOffsets(t, lenient.offsets, kafkaconn.Offsets{0: 7})
			lenient.until(13+len(c.more)).expect(0, append(numbered(0, 10), numbered(7, 10+len(c.more))...)...)
		})
	}
}
