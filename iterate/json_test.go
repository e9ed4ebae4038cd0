package iterate

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	subspaceMessage = `{"schema":"streamopt.iterate/1","problem":"pca","dim":3,"rank":2,"mean":[0,0,0],"scale":[1,1,1],` +
		`"features":["a","b","c"],"components":[[1,0,0],[0,1,0]],"explained_variance":[4,1]}`
	matrixMessage = `{"schema":"streamopt.iterate/1","problem":"karcher","dim":2,"rank":2,"matrix":[[2,1],[1,3]]}`
)

func TestEveryFloatRoundTripsExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	want := randomSubspace(random, 5000, 2, 0.1)
	for i := range want.Mean {
		if x := math.Float64frombits(random.Uint64()); !math.IsNaN(x) && !math.IsInf(x, 0) {
			want.Mean[i] = x
		}
	}
	want.Key, want.RankRule, want.MaxRank, want.Spectrum = "a/b", "85%", 20, []float64{0.5, 0.4, 0}
	want.Discounted, want.SetAside = &Discounted{Cells: 2}, SetAside{Late: 3}
	copy(want.Mean, []float64{math.Copysign(0, -1), math.MaxFloat64, math.SmallestNonzeroFloat64, 1e20})
	got := must(Parse(must(want.Encode())))
	if !reflect.DeepEqual(got, want) || !math.Signbit(got.Mean[0]) {
		t.Error("the iterate changed on its way")
	}
}

func TestArraysHoldNoIntegers(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	it.Mean = []float64{0, -7, 1e20}
	if text := string(must(it.Encode())); !strings.Contains(text, `"mean":[0.0,-7.0,1e+20]`) {
		t.Errorf("encoded as %s", text)
	}
}

func TestEncodeWritesWhatEncodingJSONWould(t *testing.T) {
	for _, message := range []string{subspaceMessage, matrixMessage} {
		it := must(Parse([]byte(message)))
		it.Offsets = map[int32]int64{}
		var ours, theirs map[string]any
		must(0, json.Unmarshal(must(it.Encode()), &ours))
		must(0, json.Unmarshal(must(json.Marshal(it)), &theirs))
		if !reflect.DeepEqual(ours, theirs) {
			t.Errorf("got %v, want %v", ours, theirs)
		}
	}
}

func TestParseIgnoresUnknownFields(t *testing.T) {
	got := must(Parse([]byte(strings.Replace(subspaceMessage, "{", `{"later":{"x":[null]},`, 1))))
	if !reflect.DeepEqual(got, must(Parse([]byte(subspaceMessage)))) {
		t.Errorf("got %+v", got)
	}
}

func TestParseNamesWhatIsWrong(t *testing.T) {
	for _, c := range []struct{ message, from, to, want string }{
		{"", "", "", "not an iterate"},
		{"null", "", "", `no "schema"`},
		{"[1,2]", "", "", "not an iterate"},
		{subspaceMessage, `/1","problem":"pca"`, `/2","problem":7`, `schema "streamopt.iterate/2"`},
		{subspaceMessage, `"pca"`, `"ica"`, `problem is "ica"`},
		{subspaceMessage, `"dim":3`, `"dim":-3`, "dim is -3"},
		{subspaceMessage, `"rank":2`, `"rank":1`, "components has 2 rows, not 1"},
		{subspaceMessage, `[0,1,0]`, `[0,1]`, "row 1 of components has 2 values, not 3"},
		{subspaceMessage, `[0,1,0]`, `[0,2,0]`, "component 1 has length 2"},
		{subspaceMessage, `[0,1,0]`, `[0.6,0.8,0]`, "not orthogonal"},
		{subspaceMessage, `[0,0,0]`, `[0,null,0]`, "null"},
		{subspaceMessage, `[0,0,0]`, `[0,1e999,0]`, "1e999"},
		{subspaceMessage, `[1,1,1]`, `[1,0,1]`, "scale holds 0"},
		{subspaceMessage, `[4,1]`, `[4,-1]`, "explained_variance holds -1"},
		{subspaceMessage, `[4,1]`, `[4,1],"spectrum":[0.5,-1]`, "spectrum holds -1"},
		{subspaceMessage, `[4,1]`, `[4,1],"component_half_lives":[80]`, "component_half_lives has 1 values, not 2"},
		{subspaceMessage, `,"c"`, ``, "features has 2 values, not 3"},
		{matrixMessage, `[1,3]`, `[0,3]`, "not symmetric"},
		{matrixMessage, `[1,3]`, `[1,-3]`, "not positive definite"},
		{matrixMessage, `"rank"`, `"covariance_window":1,"rank"`, "covariance_window is 1"},
	} {
		_, err := Parse([]byte(strings.Replace(c.message, c.from, c.to, 1)))
		expectError(t, err, c.want)
	}
}

func TestEncodeRefusesNaN(t *testing.T) {
	it := must(Parse([]byte(subspaceMessage)))
	it.Components[1][2] = math.NaN()
	_, err := it.Encode()
	expectError(t, err, "components holds NaN")
}

// Whatever Parse accepts must encode again, and score without a panic or a NaN.
func FuzzParse(f *testing.F) {
	f.Add([]byte(subspaceMessage), 1.5)
	f.Add([]byte(subspaceMessage), math.NaN())
	f.Add([]byte(matrixMessage), 1e300)
	f.Fuzz(func(t *testing.T, message []byte, x float64) {
		it, err := Parse(message)
		if err != nil {
			return
		}
		must(Parse(must(it.Encode())))
		sample := []float64{x, 1, 1, 2}
		if it.Problem != Karcher {
			sample = sample[:3]
		}
		if score, err := it.Score(sample); err == nil {
			if _, err := json.Marshal(score); err != nil {
				t.Errorf("%+v: %v", score, err)
			}
		}
	})
}

// parseSlowly leaves the whole message to encoding/json.
func parseSlowly(message []byte) (*Iterate, error) {
	decoded := wire{scalars: &scalars{}}
	if err := json.Unmarshal(message, &decoded); err != nil {
		return nil, err
	}
	it := decoded.iterate()
	return it, it.Validate()
}

// Each message differs from a good one by a byte or two, put in, changed or left out.
func TestParseAgreesWithEncodingJSON(t *testing.T) {
	const good = `{"schema":"streamopt.iterate/1","name":"\\\"mean\":[7]\\","x":{"mean":[9,9]},"problem":"pca","dim":2,"rank":1,` +
		`"mean":[-0.5,12e-3],"scale":[1.25E+2,10],"components":[[0.6,-0.8]],"explained_variance":[0]}`
	const alphabet = `019+-.eE,:[]{}"\ x_`
	random := rand.New(rand.NewPCG(4, 4))
	accepted := 0
	for range 10_000 {
		message := []byte(good)
		for range 1 + random.IntN(2) {
			at, letter := random.IntN(len(message)), random.IntN(len(alphabet))
			message = slices.Replace(message, at, at+random.IntN(2), []byte(alphabet[letter:letter+random.IntN(2)])...)
		}
		got, err := Parse(message)
		want, wantErr := parseSlowly(message)
		if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("%s gave %+v, %v; want %+v, %v", message, got, err, want, wantErr)
		}
		if err == nil {
			accepted++
		}
	}
	if accepted < 1000 {
		t.Errorf("only %d messages were valid", accepted)
	}
}

func TestEncodingJSONSeesNoneOfOurArrays(t *testing.T) {
	message := must(randomSubspace(rand.New(rand.NewPCG(5, 5)), 2000, 3, 0.1).Encode())
	if rest := liftArrays(message, new(wire).arrays()); len(rest) > 1000 {
		t.Errorf("%d of %d bytes are left", len(rest), len(message))
	}
}

func TestAMatrixWrittenInHalvesIsTheSameText(t *testing.T) {
	rows := make([]vector, 3)
	for j := range rows {
		rows[j] = slices.Repeat([]float64{1 / float64(-3-j)}, 5)
	}
	if got, want := appendLargeMatrix([]byte("x"), rows), appendList([]byte("x"), rows, appendVector); string(got) != string(want) {
		t.Errorf("got %s, want %s", got, want)
	}
}
