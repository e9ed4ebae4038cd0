package e2e

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestEveryCommandReadsParquetAndProtobuf(t *testing.T) {
	t.Parallel()
	testdata, err := filepath.Abs("../ingest/testdata")
	noError(t, err)
	for format, c := range map[string]struct {
		input    []string
		features []string
		samples  uint64
	}{
		"parquet": {[]string{"--input", testdata + "/parquet/table-zstd.parquet"}, []string{"flow", "heat", "level", "motor.rpm", "cost"}, 60},
		"protobuf": {
			[]string{"--input", testdata + "/protobuf/readings.delimited", "--proto", testdata + "/protobuf/plant.binpb", "--proto-message", "Reading"},
			[]string{"flow", "heat", "motor.rpm", "motor.load"}, 4,
		},
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			with := func(args ...string) result { return run(t, append(args, c.input...)...).expect(0) }
			learned := with("run", "--rank", "1")
			for _, r := range []result{learned, with("fit", "--rank", "1", "--problem", "completion")} {
				if it := r.last(); it.Samples != c.samples || !slices.Equal(it.Features, c.features) {
					t.Errorf("%d samples of %q", it.Samples, it.Features)
				}
			}
			if scores := with("score", "--iterate", writeFile(t, "model.jsonl", learned.stdout)).stdout; strings.Count(scores, "\n") != int(c.samples) {
				t.Errorf("the scores are\n%s", scores)
			}
			if report := with("inspect").stdout; !strings.Contains(report, "motor.rpm") || !strings.Contains(report, c.input[len(c.input)-1]) {
				t.Errorf("the report is\n%s", report)
			}
		})
	}
}
