package number

import (
	"math"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var syntax = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?`)

// checkScan compares with strconv bit for bit, with and without text after the number.
func checkScan(t *testing.T, text string) {
	t.Helper()
	prefix := syntax.FindString(text)
	want, _ := strconv.ParseFloat(prefix, 64)
	for _, tail := range []string{"", ";12345678"} {
		got, end := Scan([]byte(text+tail), 0, '.')
		if end != len(prefix) || math.Float64bits(got) != math.Float64bits(want) {
			t.Fatalf("Scan(%q) = %v, %d; want %v, %d", text+tail, got, end, want, len(prefix))
		}
	}
}

var edgeCases = []string{
	"", "-", ".", "-.", "+-1", "-+1", "0", "-0", "-0.0e5", "1.", ".5", "1e", "1e+", "1e5x", "0x10", "1_000", "1.2.3", "0.5\xff12345678",
	"9007199254740993", "9007199254740992.5", "9999999999999999999", "18446744073709551616", "0.000000000000000000000012345678901234567",
	"1e23", "8.5e22", "1e64", "1e65", "1e-64", "1e-65", "1.7976931348623157e308", "1.8e308", "4.9e-324", "2e-324", "1e99999999999999999999",
	"0.99999999999999994", "0.99999999999999995", "1.00000000000000011102230246251565404236316680908203125",
}

func TestScanMatchesStrconv(t *testing.T) {
	for _, text := range edgeCases {
		checkScan(t, text)
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 30_000 {
		x := random.NormFloat64() * math.Pow(10, float64(random.IntN(140)-70))
		checkScan(t, strconv.FormatFloat(x, 'g', -1, 64))
		checkScan(t, strconv.FormatFloat(x, 'e', random.IntN(21), 64))
		checkScan(t, strconv.FormatFloat(random.NormFloat64(), 'f', random.IntN(21), 64))
		checkScan(t, strconv.FormatUint(random.Uint64()>>random.IntN(64), 10))

		// Rounding is hardest next to the midpoint of two floats.
		midpoint := new(big.Float).SetPrec(64).SetFloat64(x)
		midpoint.Add(midpoint, big.NewFloat((math.Nextafter(x, 0)-x)/2))
		checkScan(t, midpoint.Text('e', 17+random.IntN(2)))
	}
}

func FuzzScan(f *testing.F) {
	for _, text := range edgeCases {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkScan(t, text)
		if !strings.Contains(text, ",") {
			point, _ := Scan([]byte(text), 0, '.')
			if comma, _ := Scan([]byte(strings.ReplaceAll(text, ".", ",")), 0, ','); comma != point {
				t.Fatalf("%q is %v with a point and %v with a comma", text, point, comma)
			}
		}
	})
}

func TestEvidence(t *testing.T) {
	for want, cells := range map[Clue][]string{
		Text:          {"", "x", "18.00.00", "192.168.100.200", "1,23,456", "12:30", "1,2.5", "(5)", "5-", "1'23"},
		Integer:       {"12", "-1e5", "1'234", "inf"},
		DecimalPoint:  {"1.5", "0.123", "1234.567", "\u22121.5"},
		DecimalComma:  {"1,5", "0,123", "1 234,5", "1,5E-03"},
		GroupedPoint:  {"1,234.5", "1,234,567"},
		GroupedComma:  {"-1.234,5"},
		DoubtfulPoint: {"1.234"},
		DoubtfulComma: {"-123,456"},
	} {
		for _, cell := range cells {
			if got := Evidence([]byte(cell)); got != want {
				t.Errorf("Evidence(%q) = %d, want %d", cell, got, want)
			}
		}
	}
}
