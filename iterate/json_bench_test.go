package iterate

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func BenchmarkMessage(b *testing.B) {
	for _, shape := range [][2]int{{8, 2}, {1536, 256}, {200_000, 10}} {
		it := randomSubspace(rand.New(rand.NewPCG(3, 3)), shape[0], shape[1], 0.1)
		message := must(it.Encode())
		for _, step := range []struct {
			name string
			do   func()
		}{
			{"encode", func() { must(it.Encode()) }},
			{"parse", func() { must(Parse(message)) }},
		} {
			b.Run(fmt.Sprintf("%s/d=%d/rank=%d", step.name, shape[0], shape[1]), func(b *testing.B) {
				b.SetBytes(int64(len(message)))
				b.ReportAllocs()
				for b.Loop() {
					step.do()
				}
			})
		}
	}
}
