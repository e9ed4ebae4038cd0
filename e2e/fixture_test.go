package e2e

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/manifold"
)

var update = flag.Bool("update", false, "rewrite generated documentation")

// The fixtures stand for the files on users' disks, so a test that fails on one
// is mended in the code. testdata/README.md says how they were made.
func TestReleasedFixturesAreUnchanged(t *testing.T) {
	for dir, want := range map[string]string{
		"checkpoint-v1":       "024d1e3f8f33dd33b4db0cd8d516019a62de166a4c305075d833aa3b42eacefd",
		"checkpoint-topic-v1": "0c881579563e4762618331ea0c567408a6abc72a7dea15b4cb4b66f752fe294a",
		"release-1":           "37b52aeac2b510cf123769c6109e3812265989bc5fafb0060581b4bf2dc3519b",
	} {
		sum := sha256.New()
		noError(t, fs.WalkDir(os.DirFS("testdata"), dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := os.ReadFile(filepath.Join("testdata", path))
			fmt.Fprintf(sum, "%x  %s\n", sha256.Sum256(content), path)
			return err
		}))
		if got := fmt.Sprintf("%x", sum.Sum(nil)); got != want {
			t.Errorf("testdata/%s has changed: its checksum is %s", dir, got)
		}
	}
}

// fixture returns a file of testdata, decompressed if its name ends in .gz.
func fixture(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", path))
	noError(t, err)
	if filepath.Ext(path) != ".gz" {
		return content
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(content))
	noError(t, err)
	content, err = io.ReadAll(unzipped)
	noError(t, err)
	return content
}

func jsonFixture[T any](t *testing.T, path string) (value T) {
	t.Helper()
	noError(t, json.Unmarshal(fixture(t, path), &value))
	return value
}

func fixtureLines(t *testing.T, path string) []string {
	t.Helper()
	return strings.Split(strings.TrimSpace(string(fixture(t, path))), "\n")
}

// A releasedStream holds the samples that fixtures were made from, and more to
// continue with. One early row is malformed.
type releasedStream struct {
	rows []string
	// truth is the model that the rows, or those after a jump, were drawn from.
	truth *iterate.Iterate
}

func readStream(t *testing.T, name string) releasedStream {
	t.Helper()
	path := "release-1/streams/" + name
	// The file holds a few of an iterate's fields, which its own decoder would refuse.
	truth := jsonFixture[struct {
		Mean               []float64
		Components, Matrix [][]float64
	}](t, path+".truth.json")
	return releasedStream{fixtureLines(t, path+".gz"), &iterate.Iterate{Mean: truth.Mean, Components: truth.Components, Matrix: truth.Matrix}}
}

// cells returns the values of a CSV or LIBSVM row, with NaN for an empty cell.
func cells(t *testing.T, row string) []float64 {
	t.Helper()
	texts := strings.Split(row, ",")
	if strings.Contains(row, ":") {
		texts = strings.Fields(row)[1:]
	}
	values := slices.Repeat([]float64{math.NaN()}, len(texts))
	for i, text := range texts {
		if text != "" {
			value, err := strconv.ParseFloat(text[strings.Index(text, ":")+1:], 64)
			noError(t, err)
			values[i] = value
		}
	}
	return values
}

// A tolerance bounds how far two models may be apart.
type tolerance struct {
	// subspace bounds the sum of the squared sines of the principal angles.
	subspace float64
	// mean bounds the difference in any one feature's mean.
	mean float64
	// matrix bounds the Riemannian distance between two Karcher means.
	matrix float64
}

var (
	// samplingError is what a few hundred samples leave unknown of the truth.
	// In the fixtures' streams a feature's standard deviation is up to 5.
	samplingError = tolerance{subspace: 0.02, mean: 1, matrix: 0.25}
	// sameEstimate leaves room for another way to learn the same samples.
	sameEstimate = tolerance{subspace: 0.002, mean: 0.25, matrix: 0.1}
)

func expectModelNear(t *testing.T, what string, got, want *iterate.Iterate, most tolerance) {
	t.Helper()
	check := func(measure string, distance, limit float64) {
		t.Helper()
		if within := distance <= limit; !within {
			t.Errorf("the %s is %.3g from %s, and may be %g", measure, distance, what, limit)
		}
	}
	if want.Matrix != nil {
		geometry := manifold.NewSPD(len(want.Matrix), manifold.Exponential)
		check("matrix", geometry.Distance(slices.Concat(got.Matrix...), slices.Concat(want.Matrix...)), most.matrix)
		return
	}
	check("subspace", synth.SubspaceError(unscaledSpan(got), unscaledSpan(want)), most.subspace)
	check("mean", floats.Distance(got.Mean, want.Mean, math.Inf(1)), most.mean)
}

// unscaledSpan returns orthonormal rows that span the components in the samples' own units.
func unscaledSpan(it *iterate.Iterate) [][]float64 {
	basis, dim := slices.Concat(it.Components...), len(it.Mean)
	if it.Scale != nil {
		floats.Mul(basis, slices.Repeat(it.Scale, len(it.Components)))
	}
	linalg.Basis(basis, make([]float64, len(it.Components)), dim)
	return synth.Rows(basis, dim)
}

func expectWithinRounding(t *testing.T, got, want *iterate.Iterate) {
	t.Helper()
	values := func(it *iterate.Iterate) []float64 {
		return slices.Concat([]float64{float64(it.Samples), float64(it.Epoch), float64(it.IFO), it.Loss},
			it.Mean, it.Scale, it.ExplainedVariance, slices.Concat(it.Components...), slices.Concat(it.Matrix...))
	}
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-8*(1+math.Abs(b)) }
	if !slices.EqualFunc(values(got), values(want), near) {
		t.Errorf("got  %v\nwant %v", values(got), values(want))
	}
}

// expectSameCounts compares what no change to the mathematics may alter.
func expectSameCounts(t *testing.T, got, want *iterate.Iterate) {
	t.Helper()
	describe := func(it *iterate.Iterate) string {
		return fmt.Sprintf("%s by %s, rank %d of %d features %q: %d samples, %d rejected, %d spikes, offsets %v",
			it.Problem, it.Algorithm, it.Rank, it.Dim, it.Features, it.Samples, it.Rejected, it.Spikes, it.Offsets)
	}
	if describe(got) != describe(want) {
		t.Errorf("got  %s\nwant %s", describe(got), describe(want))
	}
}
