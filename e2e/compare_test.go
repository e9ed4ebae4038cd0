package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
)

// A measured is a line of compare's trace, without its time.
type measured struct {
	Algorithm string
	Seed, IFO uint64
	Batch     int
	Loss, Gap float64
}

// comparison runs compare, and returns its table and each run's measurements by "algorithm seed".
func comparison(t *testing.T, flags string, more ...string) (table string, runs map[string][]measured) {
	t.Helper()
	trace := filepath.Join(t.TempDir(), "trace.jsonl")
	table = run(t, slices.Concat([]string{"compare", "--plot", "none", "--trace", trace}, strings.Fields(flags), more)...).expect(0).stdout
	lines, err := os.ReadFile(trace)
	noError(t, err)
	runs = map[string][]measured{}
	for line := range bytes.Lines(lines) {
		var m measured
		noError(t, json.Unmarshal(line, &m))
		key := fmt.Sprint(m.Algorithm, " ", m.Seed)
		runs[key] = append(runs[key], m)
	}
	return table, runs
}

func finalGap(measurements []measured) float64 { return measurements[len(measurements)-1].Gap }

func TestCompareSolvesEachRecipeFromOneStart(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]string{
		"pca":        "--samples 2500 --dim 8 --rank 2",
		"completion": "--samples 900 --dim 20 --rank 2 --condition 2 --oversampling 6 --accuracies 1e-2,1e-10",
		"karcher":    "--samples 400 --dim 3",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			table, runs := comparison(t, flags, "--problem", name, "--seeds", "2", "--max-passes", "60")
			if len(runs) != 2*9 {
				t.Fatalf("%d runs, want two of each of nine algorithms:\n%s", len(runs), table)
			}
			for key, measurements := range runs {
				first := measurements[0]
				if first.IFO != 0 || first.Gap != 1 || first.Loss != runs[fmt.Sprint("cg ", first.Seed)][0].Loss {
					t.Errorf("%s starts elsewhere than cg: %+v", key, first)
				}
			}
			for _, key := range []string{"aba-srg 1", "srg 1", "aba-svrg 1", "svrg 1"} {
				if gap := finalGap(runs[key]); gap > 1e-10 {
					t.Errorf("%s ends at a gap of %g:\n%s", key, gap, table)
				}
			}
		})
	}
}

func TestCompareMeasuresTheGapToExactPCA(t *testing.T) {
	t.Parallel()
	const n, dim = 900, 7
	samples := synth.Spiked(n, dim, 3)
	var rows []string
	for _, sample := range samples {
		rows = append(rows, strings.Trim(fmt.Sprint(sample), "[]"))
	}
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, mat.NewDense(n, dim, slices.Concat(samples...)), nil)
	var eigen mat.EigenSym
	eigen.Factorize(&covariance, false)
	optimum := 0.0
	for _, variance := range eigen.Values(nil)[:dim-3] {
		optimum += variance * (n - 1) / n
	}

	table, runs := comparison(t, "--rank 3 --algorithms srg --accuracies 1e-5", "--input", rowsFile(t, rows))
	srg := runs["srg 1"]
	for _, m := range srg {
		if want := (m.Loss - optimum) / (srg[0].Loss - optimum); math.Abs(m.Gap-want) > 1e-12 {
			t.Errorf("a gap of %g, want %g", m.Gap, want)
		}
	}
	var passes float64
	_, err := fmt.Sscan(strings.SplitN(table, "\nsrg", 2)[1], &passes)
	noError(t, err)
	reached := srg[slices.IndexFunc(srg, func(m measured) bool { return m.Gap <= 1e-5 })]
	if want := float64(reached.IFO) / n; math.Abs(passes/want-1) > 0.05 {
		t.Errorf("the table should show %g passes:\n%s", want, table)
	}
}

func TestCompareFollowsThePapersProtocol(t *testing.T) {
	t.Parallel()
	const recipe = "--samples 10000 --dim 8 --rank 2 "
	table, runs := comparison(t, recipe+"--algorithms aba-svrg,svrg")
	// An epoch takes Bˢ + 2·m·b evaluations, with m = b = min(Bˢ, √n).
	for key, want := range map[string]measured{"svrg 1": {Batch: 10000, IFO: 10000 + 2*100*100}, "aba-svrg 1": {Batch: 50, IFO: 50 + 2*50*50}} {
		if got := runs[key][1]; got.Batch != want.Batch || got.IFO != want.IFO {
			t.Errorf("the first epoch of %s is %+v, want %+v", key, got, want)
		}
	}
	tuned := regexp.MustCompile(`(--step \S+).*`).FindAllStringSubmatch(table, -1)
	if len(tuned) != 2 || tuned[0][1] != tuned[1][1] {
		t.Fatalf("the adaptive algorithm must keep the other's step:\n%s", table)
	}
	if _, again := comparison(t, recipe+"--algorithms aba-svrg "+tuned[0][0]); !slices.Equal(again["aba-svrg 1"], runs["aba-svrg 1"]) {
		t.Errorf("%s does not repeat the run", tuned[0][0])
	}
}

func TestCompareUsesWhatIsGiven(t *testing.T) {
	t.Parallel()
	table, runs := comparison(t, "--samples 400 --dim 8 --algorithms aba-svrg --step 1.23e-9 --alpha1 7 --inner 3 --minibatch 70 --min-batch 20 --max-passes 3")
	if !strings.Contains(table, "--step 1.23e-09 --alpha1 7\n") || runs["aba-svrg 1"][1].IFO != 20+2*3*70 || finalGap(runs["aba-svrg 1"]) < 0.99 {
		t.Errorf("a parameter was changed: %+v\n%s", runs, table)
	}
}

func TestCompareReportsADivergence(t *testing.T) {
	t.Parallel()
	r := run(t, strings.Fields("compare --problem karcher --samples 100 --dim 3 --algorithms srg,sgd --step 1e6")...).expect(0, "drew the plot")
	if strings.Count(r.stdout, "diverged") != 2 || strings.Contains(r.stdout, "NaN") {
		t.Error(r.stdout)
	}
}

func TestCompareDrawsEachFormat(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	drawn := func(name string, flags ...string) []byte {
		launch{dir: dir}.start(t, append(strings.Fields("compare --samples 400 --dim 8 --algorithms aba-srg,cg --name a<b>&$c$"), flags...)...).wait().expect(0)
		content, err := os.ReadFile(filepath.Join(dir, name))
		noError(t, err)
		return content
	}
	_, err := png.Decode(bytes.NewReader(drawn("compare.png")))
	noError(t, err)
	if !bytes.HasPrefix(drawn("a.PDF", "--plot", "a.PDF"), []byte("%PDF")) {
		t.Error("a.PDF is no PDF")
	}
	svg := string(drawn("a.svg", "--plot", "a.svg"))
	for text, want := range map[string]int{
		">a&lt;b&gt;&amp;$c$: PCA": 1, ">aba-srg<": 1, ">cg<": 1, ">gap<": 2, ">gradient norm<": 2, ">seconds<": 2, ">gradient evaluations per sample<": 2,
	} {
		if got := strings.Count(svg, text); got != want {
			t.Errorf("%s is drawn %d times, want %d", text, got, want)
		}
	}
}

func TestCompareReportsWhatHasFinishedWhenInterrupted(t *testing.T) {
	t.Parallel()
	p := start(t, strings.Fields("compare --samples 400 --dim 8 --rank 2 --algorithms cg,sgd --max-passes 1e12 --step 1e-30")...)
	p.awaitLog("measured cg")
	if r := p.stop().expect(0, "interrupted", "drew the plot"); !strings.Contains(r.stdout, "\ncg ") || strings.Contains(r.stdout, "sgd") {
		t.Error(r.stdout)
	}
}

func TestCompareRefusesWithTheCause(t *testing.T) {
	t.Parallel()
	for flags, cause := range map[string]string{
		"--algorithms srg,svgr":          "did you mean svrg?",
		"--accuracies 2":                 "from 1e-12 to below 1",
		"--plot out.gif":                 ".png, .svg or .pdf",
		"--input x.csv --samples 10":     "--samples applies to synthetic samples",
		"--columns 1-3":                  "--columns applies to --input",
		"--condition 5":                  "--condition applies only",
		"--problem karcher --dim 100000": "beyond the limit",
	} {
		run(t, strings.Fields("compare "+flags)...).expect(2, cause)
	}
	run(t, "compare", "--plot", "absent/plot.png").expect(1, "--plot", "no such file")
	run(t, "compare", "--dim", "4", "--rank", "4").expect(1, "rank (4) must be smaller")
	run(t, strings.Fields("compare --problem karcher --samples 100 --dim 2 --condition 1")...).expect(1, "already optimal")
	alike := writeFile(t, "alike.csv", strings.Repeat("1,2,3\n", 20))
	run(t, "compare", "--input", alike).expect(1, "already optimal")
	run(t, "compare", "--input", alike, "--trace", alike).expect(1, "would overwrite --input")
	run(t, "compare", "--input", rowsFile(t, append(driftRows(50, 4), "1,,3,4"))).expect(1, "--problem completion")
}
