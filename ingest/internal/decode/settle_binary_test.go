package decode

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
)

var distributions = map[string]func(*rand.Rand) float64{
	"normal":        (*rand.Rand).NormFloat64,
	"large":         func(r *rand.Rand) float64 { return 1e8 + 1e6*r.NormFloat64() },
	"small":         func(r *rand.Rand) float64 { return 1e-9 * r.NormFloat64() },
	"tiny":          func(r *rand.Rand) float64 { return 1e-20 * r.NormFloat64() },
	"two decimals":  func(r *rand.Rand) float64 { return math.Round(2000+500*r.NormFloat64()) / 100 },
	"once float32":  func(r *rand.Rand) float64 { return float64(float32(r.NormFloat64())) },
	"pixels":        func(r *rand.Rand) float64 { return float64(r.IntN(256) * r.IntN(2)) },
	"scaled pixels": func(r *rand.Rand) float64 { return float64(r.IntN(256)*r.IntN(2)) / 255 },
	"ratings":       func(r *rand.Rand) float64 { return []float64{1, 2, 3, 4, 5, math.NaN()}[r.IntN(6)] },
	"flags":         func(r *rand.Rand) float64 { return float64(r.IntN(2)) },
	"counters":      func(r *rand.Rand) float64 { return 1.7e9 + float64(r.IntN(200)) },
}

// detect feeds records one at a time, as a topic does, and returns "" if
// Settle will not say.
func detect(format Format, order binary.AppendByteOrder, dim int, next func() float64) Format {
	var records [][]byte
	for len(records) < Patience {
		var record []byte
		for range dim {
			if format == Float32 {
				record = order.AppendUint32(record, math.Float32bits(float32(next())))
			} else {
				record = order.AppendUint64(record, math.Float64bits(next()))
			}
		}
		records = append(records, record)
		if v, _ := Settle(records, Options{}, false); v.Layout != nil {
			return v.Layout.Format
		}
	}
	return ""
}

func TestTheFloatTypeIsNeverGuessedWrong(t *testing.T) {
	mayAsk := map[string]bool{"tiny": true, "ratings": true, "flags": true, "counters": true}
	for name, draw := range distributions {
		random := rand.New(rand.NewPCG(1, 1))
		next := func() float64 { return draw(random) }
		for _, format := range []Format{Float32, Float64} {
			for _, dim := range []int{2, 3, 4, 7, 22, 100} {
				for range 8 {
					got := detect(format, binary.LittleEndian, dim, next)
					if got != format && (got != "" || !mayAsk[name]) {
						t.Fatalf("%d %s values, %s: detected %q", dim, format, name, got)
					}
				}
			}
		}
	}
}

func TestBigEndianFloatsAreNotMisread(t *testing.T) {
	for _, name := range []string{"normal", "pixels", "two decimals"} {
		random := rand.New(rand.NewPCG(1, 1))
		for _, format := range []Format{Float32, Float64} {
			for _, dim := range []int{3, 8, 50} {
				if got := detect(format, binary.BigEndian, dim, func() float64 { return distributions[name](random) }); got != "" {
					t.Errorf("%d big-endian %s values, %s: detected %q", dim, format, name, got)
				}
			}
		}
	}
}
