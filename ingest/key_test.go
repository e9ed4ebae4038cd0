package ingest_test

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/ingest"
)

func TestKeys(t *testing.T) {
	for _, c := range []struct {
		name, by, input, samples string
		refusals                 []string
	}{
		{"a column", "pump", "pump,a,b\np/1,1,2\n7.0,3,4\n007,5,6\n1.10,7,8\n,9,9\n", "p/1[1 2] 7[3 4] 007[5 6] 1.10[7 8]", []string{"bad_key"}},
		{"a number", "1", "1,2,3\n2e0,4,5\n3.0e+00,6,7\n", "1[2 3] 2e0[4 5] 3[6 7]", nil},
		{"an element", "1", "[1.0,2,3]\n[\"x\",4,5]\n[null,6,7]", "1[2 3] x[4 5]", []string{"bad_key"}},
		{"a field", "tags.id", `{"tags":{"id":12345678901234567891},"a":1} {"a":2,"tags":{"id":"\u00e9"}} {"a":3}`, "12345678901234567891[1] é[2]", []string{"bad_key"}},
		{"beside a vector", "id", `[{"id":"a","values":[1,2]},{"values":[3,4],"id":"b"},{"values":[5,6]}]`, "a[1 2] b[3 4]", []string{"bad_key"}},
		{"around a list", "id", `{"rows":[[1,2],[3,4]],"id":"a"}`, "a[1 2] a[3 4]", nil},
		{"in an envelope", "id", `{"schema":{},"payload":{"id":"a","values":[1,2]}}`, "a[1 2]", nil},
		{"in a sparse sample", "id", `{"size":3,"indices":[1],"values":[2],"id":"a"}`, "a[1] [2]", nil},
		{"joined", "s,d", "s,d,x\na/b,c,1\na,b/c,2\na\\,c,3\n", `a\/b/c[1] a/b\/c[2] a\\/c[3]`, nil},
		{"not UTF-8", "k", "{\"k\":\"\xff\",\"x\":1}\n{\"k\":\"\xfe\",\"x\":2}\n{\"k\":\"\ufffdff\",\"x\":3}", "\ufffdff[1] \ufffdfe[2] \ufffdef\ufffdbf\ufffdbdff[3]", nil},
		{"half a surrogate pair", "k", `{"k":"\udcfe","x":1} {"k":"\udcff","x":2}`, "\ufffded\ufffdb3\ufffdbe[1] \ufffded\ufffdb3\ufffdbf[2]", nil},
		{"too long", "k", "k,x\na,1\n" + strings.Repeat("k", ingest.MaxKeyBytes+1) + ",2\n", "a[1]", []string{"limit of 256 bytes"}},
		{"packed", "1", npy("<f4", "False", "3, 2", little[float32](7, 1, 0.1, 2, float32(math.NaN()), 3)), "7[1] 0.1[2]", []string{"bad_key"}},
		{"a large integer", "2", npy(">i8", "False", "1, 2", pack[int64](binary.BigEndian, 5, 1<<60+1)), "1152921504606846977[5]", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			readFile(t, c.input, ingest.Options{By: strings.Split(c.by, ",")}).expect(t, c.samples, c.refusals...)
		})
	}
}

func TestKeysThatCannotBeHad(t *testing.T) {
	const table = "pump,a\np,1\n"
	readFile(t, table, ingest.Options{By: []string{"pumps"}}).expectError(t, `did you mean "pump"`)
	readFile(t, table, ingest.Options{By: []string{"@key"}}).expectError(t, "a file has none")
	path := write(t, table)
	plain := resumeFile(t, path, ingest.Options{}, ingest.State{})
	resumeFile(t, path, ingest.Options{By: []string{"pump"}}, plain.lastState()).expectError(t, "was made with Options.By")
}
