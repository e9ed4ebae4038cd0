package checkpoint

import (
	"errors"
	"os"
	"reflect"
	"slices"
	"syscall"
	"testing"
)

// faulty is a disk whose failAt'th operation fails, and, if it stays down,
// every later one. It remembers what a power cut could take.
type faulty struct {
	failAt    int
	staysDown bool
	done      []string

	unsynced      map[string]bool // files whose bytes are only in the cache
	unsyncedNames []string
}

func (f *faulty) do(name string, operation func() error) error {
	f.done = append(f.done, name)
	if n := len(f.done); n == f.failAt || f.staysDown && n > f.failAt {
		return syscall.ENOSPC
	}
	return operation()
}

func (f *faulty) ReadDir(path string) (entries []os.DirEntry, err error) {
	err = f.do("list", func() error { entries, err = disk{}.ReadDir(path); return err })
	return entries, err
}

func (f *faulty) ReadFile(path string) (data []byte, err error) {
	err = f.do("read", func() error { data, err = disk{}.ReadFile(path); return err })
	return data, err
}

func (f *faulty) Create(path string) (file, error) {
	created := &faultyFile{fs: f, path: path}
	return created, f.do("create", func() (err error) { created.file, err = disk{}.Create(path); return err })
}

func (f *faulty) Rename(from, to string) error {
	return f.do("rename", func() error {
		f.unsynced[to], f.unsynced[from] = f.unsynced[from], false
		f.unsyncedNames = append(f.unsyncedNames, to)
		return disk{}.Rename(from, to)
	})
}

func (f *faulty) Remove(path string) error {
	return f.do("remove", func() error { f.unsynced[path] = false; return disk{}.Remove(path) })
}

func (f *faulty) SyncDir(path string) error {
	return f.do("sync directory", func() error { f.unsyncedNames = nil; return disk{}.SyncDir(path) })
}

func (f *faulty) cutPower(t *testing.T) {
	for path, lost := range f.unsynced {
		if lost {
			must(t, os.Truncate(path, 0))
		}
	}
	for _, path := range f.unsyncedNames {
		must(t, os.Remove(path))
	}
}

type faultyFile struct {
	file
	fs   *faulty
	path string
}

// Write gets half of its bytes out before it can fail.
func (f *faultyFile) Write(p []byte) (int, error) {
	f.fs.unsynced[f.path] = true
	half, _ := f.file.Write(p[:len(p)/2])
	return len(p), f.fs.do("write", func() error { _, err := f.file.Write(p[half:]); return err })
}

func (f *faultyFile) Sync() error {
	return f.fs.do("sync", func() error { f.fs.unsynced[f.path] = false; return f.file.Sync() })
}

func (f *faultyFile) Close() error {
	err := f.file.Close()
	return f.fs.do("close", func() error { return err })
}

func TestAFailureAtEachFileOperationLosesNothing(t *testing.T) {
	var failed []string
	for failAt := 1; ; failAt++ {
		saveThroughFault(t, &faulty{failAt: failAt}, false)
		saveThroughFault(t, &faulty{failAt: failAt, staysDown: true}, false)
		fs := &faulty{failAt: failAt, staysDown: true}
		saveThroughFault(t, fs, true)
		if len(fs.done) < failAt {
			break
		}
		failed = append(failed, fs.done[failAt-1])
	}
	want := []string{"create", "write", "sync", "close", "rename", "sync directory", "list", "remove"}
	if !slices.Equal(slices.Compact(failed), want) {
		t.Errorf("the operations failed were %v, want %v", failed, want)
	}
}

func saveThroughFault(t *testing.T, fs *faulty, powerCut bool) {
	d := filled(t, 3)
	fs.unsynced = map[string]bool{}
	d.fs = fs
	err := d.Save(t.Context(), numbered(4))
	if injected := len(fs.done) >= fs.failAt; injected != errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("after %v Save returned %v", fs.done, err)
	}
	if powerCut {
		fs.cutPower(t)
	}

	d.fs = disk{}
	loaded, loadErr := d.Load(t.Context())
	must(t, loadErr)
	isNew, isOld := reflect.DeepEqual(loaded.Checkpoint, numbered(4)), reflect.DeepEqual(loaded.Checkpoint, numbered(3))
	if sound := isNew || isOld && err != nil; !sound || len(loaded.Damaged) > 0 {
		t.Fatalf("after %v and %v, Load found %+v", fs.done, err, loaded)
	}
	must(t, d.Save(t.Context(), numbered(4)))
	wantFiles(t, d, 4, 3, 2)
}

func TestAFailedReadIsNotMistakenForAnEmptyOrDamagedStore(t *testing.T) {
	for failAt := 1; failAt <= 2; failAt++ {
		d := filled(t, 2)
		d.fs = &faulty{failAt: failAt}
		if _, err := d.Load(t.Context()); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("operation %d failed and Load returned %v", failAt, err)
		}
	}
}
