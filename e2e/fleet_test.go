package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/iterate"
)

// keyedRows gives each row the key that keyOf chooses, as a JSON record.
func keyedRows(rows []string, keyOf func(row int) string) []string {
	records := make([]string, len(rows))
	for i, row := range rows {
		key, _ := json.Marshal(keyOf(i)) // strings always marshal
		records[i] = fmt.Sprintf(`{"device":%s,"x":[%s]}`, key, row)
	}
	return records
}

func pumps(n int) func(int) string { return func(row int) string { return fmt.Sprint("pump-", row%n) } }

// newestByKey keeps what a consumer would, and fails if a key's iterate was changed or taken back.
func newestByKey(t *testing.T, published []*iterate.Iterate) map[string]*iterate.Iterate {
	t.Helper()
	newest := map[string]*iterate.Iterate{}
	for _, it := range published {
		switch before := newest[it.Key]; {
		case before == nil || it.Sequence > before.Sequence && it.Samples >= before.Samples:
			newest[it.Key] = it
		case it.Sequence > before.Sequence, it.Sequence == before.Sequence && !sameButForTime(it, before):
			t.Fatalf("key %q goes back: %s", it.Key, counts([]*iterate.Iterate{before, it}))
		}
	}
	return newest
}

// sameModel ignores what depends on when, where and how often an iterate was published.
func sameModel(a, b *iterate.Iterate) bool {
	bare := func(it iterate.Iterate) iterate.Iterate {
		it.Name, it.Key, it.Time, it.Sequence, it.Offsets, it.Movement, it.RegimeChange = "", "", a.Time, 0, nil, 0, false
		return it
	}
	return a != nil && b != nil && reflect.DeepEqual(bare(*a), bare(*b))
}

// expectCalmFleet compares a fleet with an undisturbed run over a file of its records.
func expectCalmFleet(t *testing.T, got map[string]*iterate.Iterate, records []string) {
	t.Helper()
	calm := newestByKey(t, run(t, "run", "--input", rowsFile(t, records), "--by", "device", "--rank", "2", "--publish-interval", "0").expect(0).iterates())
	for key, want := range calm {
		if !sameModel(got[key], want) {
			t.Fatalf("key %q ended with %+v\nwant %+v", key, got[key], want)
		}
	}
	if len(got) != len(calm) {
		t.Fatalf("%d keys, want %d", len(got), len(calm))
	}
}

func TestEachKeyGetsTheIteratesOfASeparateRun(t *testing.T) {
	t.Parallel()
	keys := []string{"a/b", "../..", `<b>"x"</b>`, "насос 泵"}
	for name, flags := range map[string][]string{
		"pca":        {"--rank", "2", "--standardize"},
		"completion": {"--rank", "2", "--problem", "completion"},
		"karcher":    {"--problem", "karcher", "--covariance-window", "10"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rng, own := rand.New(rand.NewPCG(3, 3)), map[string][]string{}
			rows, keyOf := driftRows(2400, 4), make([]string, 2400)
			for i := range rows {
				if _, rest, _ := strings.Cut(rows[i], ","); name != "karcher" && i > 100 && i%7 == 0 {
					rows[i] = "null," + rest
				}
				keyOf[i] = keys[(i/300+rng.IntN(2))%len(keys)] // keys fall idle, and return
			}
			records := keyedRows(rows, func(i int) string { return keyOf[i] })
			for i, record := range records {
				own[keyOf[i]] = append(own[keyOf[i]], record)
			}
			args := append([]string{"run", "--name", "plant", "--buffer", "64", "--publish-samples", "150", "--publish-interval", "0"}, flags...)
			file := rowsFile(t, records)
			fleet := run(t, append(args, "--input", file, "--by", "device")...).expect(0).iterates()
			paged := run(t, append(args, "--input", file, "--by", "device", "--checkpoint-dir", t.TempDir(), "--resident-keys", "1")...).expect(0).iterates()
			for _, key := range keys {
				alone := run(t, append(args, "--input", rowsFile(t, own[key]))...).expect(0).iterates()
				ours := slices.DeleteFunc(slices.Clone(fleet), func(it *iterate.Iterate) bool { return it.Key != key })
				if !slices.EqualFunc(ours, alone, func(a, b *iterate.Iterate) bool {
					return sameModel(a, b) && a.Name == "plant/"+key && a.Sequence == b.Sequence && a.Movement == b.Movement
				}) {
					t.Errorf("key %q has the iterates %s, and alone %s", key, counts(ours), counts(alone))
				}
				if !sameModel(newestByKey(t, paged)[key], alone[len(alone)-1]) {
					t.Errorf("leaving key %q on disk changed its model", key)
				}
			}
		})
	}
}

func TestKillsChangeNoBitOfAFleet(t *testing.T) {
	t.Parallel()
	const lives, perLife = 10, 600
	rng := rand.New(rand.NewPCG(4, 4))
	records := keyedRows(driftRows(lives*perLife, 4), func(row int) string { return fmt.Sprint(row/300 + row%12) })
	file := rowsFile(t, nil)
	args := []string{"run", "--input", file, "--by", "device", "--rank", "2", "--checkpoint-dir", t.TempDir(), "--resident-keys", "8", "--publish-interval", "1ms"}
	var published []*iterate.Iterate
	for life := range lives {
		overwrite(t, file, asText(records[:(life+1)*perLife]))
		published = append(published, killAtRandom(start(t, args...), rng).iterates()...)
	}
	published = append(published, run(t, args...).expect(0).iterates()...)
	expectCalmFleet(t, newestByKey(t, published), records)
}

func TestAFleetRefusesFurtherKeysAndPublishesOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	records := keyedRows(driftRows(400, 4), pumps(4))
	file, output := rowsFile(t, records), filepath.Join(t.TempDir(), "iterates")
	args := []string{"run", "--input", file, "--by", "device", "--rank", "2", "--publish-interval", "0"}
	saving := append(slices.Clone(args), "--checkpoint-dir", t.TempDir(), "--max-keys")
	first := run(t, append(saving, "3")...).expect(0, `key \"pump-3\" gets no model`, "too_many_keys", `"samples":300,"rejected":100`).iterates()

	overwrite(t, file, asText(append(records, records[1], records[3])))
	all := run(t, append(saving, "4")...).expect(0).iterates()
	got := map[string]uint64{}
	for _, it := range all[len(first):] { // the last save's iterates come again first
		got[it.Key] = it.Samples
	}
	if want := map[string]uint64{"pump-1": 101, "pump-3": 1}; !maps.Equal(got, want) {
		t.Errorf("published %v, want %v", got, want)
	}

	run(t, append(args, "--max-keys", "3", "--on-bad-record", "fail")...).expect(1, "line 4", "--max-keys").expectCounts("1:1 1:1 1:1")

	// Without a checkpoint, a second fleet of the name counts on from the output.
	for sequence := range uint64(2) {
		run(t, append(args, "--output", output)...).expect(0)
		models, err := iterate.ReadModels(output)
		if noError(t, err); len(models) != 4 || models[0].Sequence != sequence+1 {
			t.Errorf("run %d left %s", sequence+1, counts(models))
		}
	}
}

func TestAFleetsCheckpointIsNotMistakenForAnother(t *testing.T) {
	t.Parallel()
	file, fleet, single := rowsFile(t, keyedRows(driftRows(100, 4), pumps(2))), t.TempDir(), t.TempDir()
	in := func(dir string, flags ...string) result {
		return run(t, append([]string{"run", "--input", file, "--checkpoint-dir", dir}, flags...)...)
	}
	in(fleet, "--by", "device", "--rank", "2").expect(0)
	in(single).expect(0)
	in(fleet).expect(1, "made with --by device")
	in(single, "--by", "device").expect(1, "holds a single model")
	in(fleet, "--by", "x").expect(1, "stored models are by")
	in(fleet, "--by", "device", "--rank", "1").expect(1, "has rank 2")

	overwrite(t, file, asText(append(keyedRows(driftRows(100, 4), pumps(2)), `{"device":"new","x":[1,2,3,4]}`)))
	if it := in(fleet, "--by", "device").expect(0).last(); it.Key != "new" || it.Rank != 2 {
		t.Errorf("key %q has rank %d, unlike the stored models", it.Key, it.Rank)
	}

	noError(t, os.Truncate(filepath.Join(fleet, "fleet.db"), 10_000))
	in(fleet, "--by", "device").expect(1, "fleet.db", "damaged")
}
