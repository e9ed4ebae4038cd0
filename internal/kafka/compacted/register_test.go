package compacted

import (
	"fmt"
	"sync"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestRacingHoldersNeverShareANameNorPassTheLimit(t *testing.T) {
	const holders, limit = 4, 30
	kafka := kafkatest.New(t)
	topic := newTopic(t, kafka, kafka.Name("register"))
	var granted [holders][]string
	var racing sync.WaitGroup
	for holder := range int32(holders) {
		racing.Go(func() {
			var names []string
			for i := range int32(20) {
				names = append(names, fmt.Sprintf("a/b/c/%d é", 10*holder+i))
			}
			refused, _, err := topic.Register(0, testModel).Claim(t.Context(), holder, names, limit)
			if err != nil {
				t.Error(err)
			}
			for _, name := range names {
				if _, lost := refused[name]; !lost {
					granted[holder] = append(granted[holder], name)
				}
			}
		})
	}
	racing.Wait()

	r := topic.Register(0, testModel)
	held, err := r.Holders(t.Context())
	must(t, err)
	count := 0
	for holder, names := range granted {
		for _, name := range names {
			if count++; held[name] != int32(holder) {
				t.Errorf("%q was granted to %d, and is held by %d", name, holder, held[name])
			}
		}
	}
	if count < 20 || count > limit {
		t.Errorf("%d names were granted", count)
	}
}

func TestAReleasedNameGoesToAnotherHolderWithTheFloor(t *testing.T) {
	kafka := kafkatest.New(t)
	topic, names := newTopic(t, kafka, kafka.Name("register")), []string{"pump"}
	claim := func(holder int32) string {
		refused, floor, err := topic.Register(0, testModel).Claim(t.Context(), holder, names, 1)
		return fmt.Sprint(refused, floor, err)
	}
	before := claim(3) + ", " + claim(5) + ", " + claim(3)
	must(t, topic.Register(0, testModel).Release(t.Context(), 3, names, 42))
	if got, want := before+", "+claim(5), "map[] 0 <nil>, map[pump:3] 0 <nil>, map[] 0 <nil>, map[] 42 <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
