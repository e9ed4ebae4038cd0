package checkpoint_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestATopicKeepsModelsApartAndTurnsASecondWriterAway(t *testing.T) {
	kafka := kafkatest.New(t)
	topic := kafka.Name("checkpoints")
	open := func(model string) (checkpoint.Store, *checkpoint.Checkpoint) {
		store, err := checkpoint.OpenTopic(t.Context(), kafka.Config(), topic, model, nil)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = store.Close() })
		loaded, err := store.Load(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		return store, loaded.Checkpoint
	}
	large := &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: 1, Samples: 5}, Model: bytes.Repeat([]byte("model"), 1<<19)}
	first, _ := open("a")
	second, _ := open("a")
	for range 2 { // a save may be retried
		if err := first.Save(t.Context(), large); err != nil {
			t.Fatal(err)
		}
	}
	err := second.Save(t.Context(), &checkpoint.Checkpoint{Mark: checkpoint.Mark{Sequence: 1, Samples: 9}})
	if err == nil || !strings.Contains(err.Error(), "another streamopt") {
		t.Errorf("the second writer got %v", err)
	}
	if _, got := open("a"); got == nil || got.Mark != large.Mark || !bytes.Equal(got.Model, large.Model) {
		t.Error("the first writer's checkpoint did not come back")
	}
	if _, got := open("b"); got != nil {
		t.Errorf("another model found the checkpoint %+v", got.Mark)
	}
}
