package checkpoint

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// filled returns a new store that has saved checkpoints 1 to n.
func filled(t *testing.T, n uint64) *Dir {
	t.Helper()
	d, err := OpenDir(filepath.Join(t.TempDir(), "made", "on demand"))
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	for i := range n {
		must(t, d.Save(t.Context(), numbered(i+1)))
	}
	return d
}

func wantFiles(t *testing.T, d *Dir, want ...uint64) {
	t.Helper()
	marks, err := d.list()
	must(t, err)
	if !slices.EqualFunc(marks, want, func(m Mark, sequence uint64) bool { return m.Sequence == sequence }) {
		t.Fatalf("the directory holds %v, want sequences %v", marks, want)
	}
}

func TestAnEmptyDirectoryHoldsNothing(t *testing.T) {
	loaded, err := filled(t, 0).Load(t.Context())
	if err != nil || !reflect.DeepEqual(loaded, Loaded{}) {
		t.Fatalf("got %+v, %v", loaded, err)
	}
}

func TestTheLastThreeAreKeptAndOtherFilesLeftAlone(t *testing.T) {
	d := filled(t, 9)
	backup := d.file(numbered(1).Mark) + ".bak"
	must(t, os.WriteFile(backup, nil, 0o600))
	must(t, d.Save(t.Context(), numbered(10)))
	wantFiles(t, d, 10, 9, 8)
	_, err := os.Stat(backup)
	must(t, err)
}

func TestFallbackKeepsTheMarkOfTheDamagedNewest(t *testing.T) {
	d := filled(t, 3)
	must(t, os.Truncate(d.file(numbered(3).Mark), 0))
	must(t, os.Truncate(d.file(numbered(2).Mark), 50))

	loaded, err := d.Load(t.Context())
	must(t, err)
	if loaded.Checkpoint.Sequence != 1 || loaded.Newest != numbered(3).Mark || len(loaded.Damaged) != 2 {
		t.Fatalf("got %+v", loaded)
	}
	must(t, d.Save(t.Context(), numbered(4)))
	must(t, d.Save(t.Context(), numbered(5)))
	wantFiles(t, d, 5, 4, 3, 2, 1) // damaged files do not push out a sound one
	must(t, d.Save(t.Context(), numbered(6)))
	wantFiles(t, d, 6, 5, 4)
}

func TestOnlyDamagedCheckpointsIsAnError(t *testing.T) {
	d := filled(t, 1)
	must(t, os.Truncate(d.file(numbered(1).Mark), 50))
	if _, err := d.Load(t.Context()); !errors.Is(err, ErrDamaged) {
		t.Fatalf("got %v", err)
	}
}

func TestANewerFormatIsRefusedWithoutFallingBack(t *testing.T) {
	d := filled(t, 2)
	must(t, os.WriteFile(d.file(numbered(2).Mark), fromTheFuture(t, numbered(2)), 0o600))
	if _, err := d.Load(t.Context()); !errors.Is(err, ErrNewer) || !strings.Contains(err.Error(), "version 2") {
		t.Fatalf("got %v", err)
	}
}

func TestTheLockAdmitsOneOwnerAtATime(t *testing.T) {
	first := filled(t, 1)
	if _, err := OpenDir(first.path); err == nil || !strings.Contains(err.Error(), "another streamopt") {
		t.Fatalf("got %v", err)
	}
	must(t, first.Close())
	second, err := OpenDir(first.path)
	must(t, err)
	must(t, second.Close())
}
