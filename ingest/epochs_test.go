package ingest_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
)

// twoEpochs has 2 channels of 3 times in each, and covariances is what numpy.cov makes of them.
var twoEpochs = []int16{1, 2, 3, 10, 14, 12, 0, 0, 3, 5, 2, 2}

const covariances = "[1 1 1 4] [3 -1.5 -1.5 3]"

func TestEpochsBecomeCovariances(t *testing.T) {
	t.Parallel()
	o := options{Matrices: true}
	content := npy("<i2", "False", "2, 2, 3", little(twoEpochs...))
	path := write(t, content)
	resume := func(from ingest.State) outcome { return resumeFile(t, path, o, from) }
	out := resume(ingest.State{})
	out.expect(t, covariances)
	out.expectLog(t, "2 channels over 3 times", 1)
	checkResuming(t, out, resume)

	readPipe(t, strings.NewReader(gzipped(content)), o).expect(t, covariances)
	readFile(t, npy("<f4", "True", "2, 2, 3", little[float32](1, 0, 10, 5, 2, 0, 14, 2, 3, 3, 12, 2)), o).expect(t, covariances)
	readFile(t, content, options{Matrices: true, Columns: list{"2", "1"}}).expect(t, "[4 1 1 1] [3 -1.5 -1.5 3]")
	readFile(t, content, options{Matrices: true, Exclude: list{"1"}}).expect(t, "[4] [3]")
	flattened := readFile(t, content, options{})
	flattened.expect(t, "[1 2 3 10 14 12] [0 0 3 5 2 2]")
	flattened.expectLog(t, "2 × 3 values, flattened", 1)

	overwrite(t, path, npy("<i2", "False", "1, 2, 6", little(twoEpochs...)))
	if err := resume(out.states[1]).err; !errors.Is(err, ingest.ErrChanged) {
		t.Errorf("another shape gives %v", err)
	}
}

func TestAwkwardEpochs(t *testing.T) {
	t.Parallel()
	o := options{Matrices: true}
	// An offset far above the signal, as amplifiers without a high-pass filter give, costs no precision.
	readFile(t, npy("<f8", "False", "2, 2, 3", little(1e9+1, 1e9+2, 1e9+3, 10, 14, 12, 0, 0, 3, 5, math.NaN(), 2)), o).
		expect(t, "[1 1 1 4]", "row 2: not_a_number: channel 2 is NaN at time 2")
	readFile(t, npy("<i2", "False", "2, 3, 2", little(twoEpochs...)), o).expectLog(t, "2 times give a singular covariance of 3 channels", 1)
	readFile(t, npy("<i2", "False", "1, 1, 4", little(twoEpochs[:4]...)), o).expect(t, "[1 2 3 10]")

	const times = 1<<19 + 1 // so that an epoch has more values than a sample may
	channel := string(append(slices.Repeat([]byte{0, 2}, times/2), 1))
	readFile(t, npy("|u1", "False", "1, 2, 524289", channel+channel), o).expect(t, "[1 1 1 1]")

	content := npy("<i2", "False", "2, 2, 3", little(twoEpochs...))
	readFile(t, content[:len(content)-1], o).expectError(t, "holds 1 of the 2 rows")
	readFile(t, content, options{Matrices: true, Dim: 9}).expectError(t, "with 2 channels")
	readFile(t, content, options{Matrices: true, Missing: list{"0"}}).expectError(t, "only Options.Columns and Options.Exclude apply")
	readFile(t, npy("|u1", "False", "1, 2000, 3", ""), o).expectError(t, "2000 channels is beyond the limit")
	readFile(t, npy("|u1", "False", "1, 1000, 9000", ""), o).expectError(t, "between 1 and 8388608 values")
}
