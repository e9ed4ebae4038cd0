package compacted

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

const testModel = "plant/7 é"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newTopic(t *testing.T, kafka *kafkatest.Cluster, name string) *Topic {
	client, err := kafkaconn.Connect(t.Context(), kafka.Config(), nil)
	must(t, err)
	t.Cleanup(client.Close)
	topic, err := Create(t.Context(), client, name, 1, zap.NewNop())
	must(t, err)
	return topic
}

func readItem(t *testing.T, topic *Topic) ([]byte, error) {
	s := topic.View(0, testModel, nil)
	if err := s.Refresh(t.Context()); err != nil {
		return nil, err
	}
	value, _, err := s.Get("item")
	return value, err
}

// compact keeps the last record of each key among the first n, but no tombstone.
func compact(log []kafkaconn.Message, n int) []kafkaconn.Message {
	var kept []kafkaconn.Message
	for i, m := range log {
		if i >= n || m.Value != nil && !slices.ContainsFunc(log[i+1:n], func(later kafkaconn.Message) bool { return bytes.Equal(later.Key, m.Key) }) {
			kept = append(kept, m)
		}
	}
	return kept
}

func replay(t *testing.T, log []kafkaconn.Message) *View {
	s := new(Topic).View(0, testModel, nil)
	for _, m := range log {
		must(t, s.apply(m.Key, m.Value))
	}
	return s
}

func valueOf(rank Rank, writer string) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%v by %s;", rank, writer), 10)
}

// A rival is a writer that read the log once, and may stall between any two records.
type rival struct {
	view   *View
	rank   Rank
	unsent []kafkaconn.Message
}

// plan queues the records of one Put.
func (r *rival) plan(t *testing.T) {
	r.rank[2]++
	k := key{model: testModel, item: "item", label: label{rank: r.rank, writer: r.view.writer}}
	messages, err := cut(&k, valueOf(r.rank, k.writer), r.rank[2] > 1, 260)
	must(t, err)
	for _, m := range messages {
		must(t, r.view.apply(m.Key, m.Value))
	}
	for _, old := range r.view.items["item"].superseded(testModel, "item") {
		messages = append(messages, kafkaconn.Message{Key: old.bytes()})
		r.view.items["item"].remove(old)
	}
	r.unsent = messages
}

func TestNoInterleavingOrCompactionTearsOrUndoesAValue(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var log []kafkaconn.Message
		var reached Rank
		rivals := make([]*rival, 3)
		for range 150 {
			i := rng.IntN(len(rivals))
			if rivals[i] == nil || rng.IntN(30) == 0 {
				rivals[i] = &rival{view: replay(t, log)}
				_, rivals[i].rank, _ = rivals[i].view.Get("item")
			}
			r := rivals[i]
			if len(r.unsent) == 0 {
				r.plan(t)
			}
			// One write in ten is repeated, as after a lost answer.
			if log = append(log, r.unsent[0]); rng.IntN(10) > 0 {
				r.unsent = r.unsent[1:]
			}
			log = compact(log, rng.IntN(len(log)+1))

			reader := replay(t, log)
			value, rank, err := reader.Get("item")
			if err != nil || rank.below(reached) || value != nil && !bytes.Equal(value, valueOf(rank, reader.items["item"].best.writer)) {
				t.Fatalf("seed %d: after rank %v the log gives %v, %q, %v", seed, reached, rank, value, err)
			}
			reached = rank
		}
		if reached[2] < 3 {
			t.Fatalf("seed %d reached only rank %v", seed, reached)
		}
	}
}

func TestLargeValuesReplaceEachOtherAndLeaveNothingBehind(t *testing.T) {
	kafka := kafkatest.New(t)
	topic := newTopic(t, kafka, kafka.Name("view"))
	value := make([]byte, 3<<20)
	for round := range uint64(8) {
		s := topic.View(0, testModel, nil)
		must(t, s.Refresh(t.Context()))
		for step := range uint64(2) {
			_, _ = rand.NewChaCha8([32]byte{byte(round), byte(step)}).Read(value)
			must(t, s.Put(t.Context(), "item", Rank{round, step}, value))
		}
	}
	kafka.Await("compaction", func() bool {
		if kafka.Fake != nil {
			kafka.Fake.Compact()
		}
		stored := 0
		for _, record := range kafka.Read(topic.Name()) {
			stored += len(record.Value)
		}
		return stored <= segmentBytes+2*len(value)
	})
	if got, err := readItem(t, topic); err != nil || !bytes.Equal(got, value) {
		t.Errorf("read %d other bytes, %v", len(got), err)
	}
}

func TestOnlyOneClaimOfARankSucceeds(t *testing.T) {
	kafka := kafkatest.New(t)
	topic := newTopic(t, kafka, kafka.Name("view"))
	var winners atomic.Int32
	var claims sync.WaitGroup
	for i := range 5 {
		claims.Go(func() {
			s, value := topic.View(0, testModel, nil), bytes.Repeat([]byte{byte(i)}, 2*pieceBytes)
			won, err := s.Claim(t.Context(), "item", Rank{1}, value)
			if got, _, _ := s.Get("item"); err != nil || won != bytes.Equal(got, value) {
				t.Errorf("claim %d: %v, %v", i, won, err)
			}
			if won {
				winners.Add(1)
			}
		})
	}
	if claims.Wait(); winners.Load() != 1 {
		t.Errorf("%d claims succeeded", winners.Load())
	}
}

func TestWhatCannotBeReadIsRefused(t *testing.T) {
	kafka := kafkatest.New(t)
	topic := newTopic(t, kafka, kafka.Name("view"))
	write := func(key []byte, value ...byte) {
		kafka.ProduceRecords(&kgo.Record{Topic: topic.Name(), Key: key, Value: value})
	}
	half := key{testModel, "item", label{Rank{1}, "A", 2}, 1}

	write([]byte("another/program's/key/with/many/parts"), 9)
	write(half.bytes(), format, 0, 'x')
	if value, err := readItem(t, topic); value != nil || err != nil {
		t.Errorf("an interrupted first save gives %q, %v", value, err)
	}
	write(half.bytes(), format, 1, 'x')
	if _, err := readItem(t, topic); !errors.Is(err, ErrIncomplete) {
		t.Errorf("the rest of a later save gives %v", err)
	}
	write(half.bytes(), format+1, 0)
	if _, err := readItem(t, topic); !errors.Is(err, ErrNewer) {
		t.Errorf("a newer format gives %v", err)
	}
	kafka.DeleteTopic(topic.Name())
	kafka.CreateTopic(topic.Name(), 1)
	if _, err := readItem(t, topic); err == nil || !strings.Contains(err.Error(), "created again") {
		t.Errorf("a new topic of the same name gives %v", err)
	}
}
