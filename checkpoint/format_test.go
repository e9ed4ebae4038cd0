package checkpoint

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

func numbered(sequence uint64) *Checkpoint {
	return &Checkpoint{
		Mark:     Mark{Sequence: sequence, Samples: 100 * sequence},
		Name:     "sensors",
		Time:     time.Unix(1_700_000_000, 0).UTC(),
		Rejected: 1 << 40,
		Source:   json.RawMessage(`{"offset":12}`),
		Model:    []byte{0, 1, 2, byte(sequence)},
		Iterate: &iterate.Iterate{
			Schema: iterate.Schema, Problem: iterate.PCA, Dim: 2, Rank: 1, Sequence: sequence,
			Offsets: map[int32]int64{3: 12}, Mean: []float64{0.1, 1e-300}, Scale: []float64{1, 1},
			Components: [][]float64{{0.6, 0.8}}, ExplainedVariance: []float64{2}, ExplainedVarianceRatio: []float64{0.5},
		},
	}
}

func encoded(tb testing.TB, c *Checkpoint) []byte {
	tb.Helper()
	var b bytes.Buffer
	if err := c.Encode(&b); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

// sealed gives data the checksum that it should have.
func sealed(data []byte) []byte {
	body := slices.Clone(data[:max(0, len(data)-checksumSize)])
	return binary.LittleEndian.AppendUint32(body, checksum(0, body))
}

func fromTheFuture(tb testing.TB, c *Checkpoint) []byte {
	data := encoded(tb, c)
	data[len(magic)]++
	return sealed(data)
}

func TestRoundTrip(t *testing.T) {
	bare := numbered(1)
	bare.Iterate, bare.Model = nil, []byte{}
	for _, want := range []*Checkpoint{numbered(7), bare} {
		got, err := Decode(encoded(t, want))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestEveryFlippedBitAndEveryCutIsDamage(t *testing.T) {
	data := encoded(t, numbered(1))
	for bit := range 8 * len(data) {
		flipped := slices.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := Decode(flipped); !errors.Is(err, ErrDamaged) {
			t.Fatalf("bit %d flipped: %v", bit, err)
		}
	}
	for length := range data {
		if _, err := Decode(data[:length]); !errors.Is(err, ErrDamaged) {
			t.Fatalf("cut to %d bytes: %v", length, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	whole := encoded(f, numbered(1))
	endless := slices.Clone(whole)
	copy(endless[prefixSize:], bytes.Repeat([]byte{0xff}, lengthSize))
	for _, seed := range [][]byte{nil, whole, whole[:20], whole[:100], endless, fromTheFuture(f, numbered(1)), encoded(f, &Checkpoint{})} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// Without the right checksum no mutation would reach the parser.
		c, err := Decode(sealed(data))
		if err != nil {
			if errors.Is(err, ErrDamaged) == errors.Is(err, ErrNewer) {
				t.Fatalf("neither damaged nor newer: %v", err)
			}
			return
		}
		again, err := Decode(encoded(t, c))
		if err != nil || again.Mark != c.Mark || !bytes.Equal(again.Model, c.Model) {
			t.Fatalf("%+v became %+v, %v", c, again, err)
		}
	})
}
