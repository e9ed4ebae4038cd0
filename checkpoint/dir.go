package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
)

const (
	keptCheckpoints = 3
	// A file's name carries its mark, which thus outlives damage to its bytes.
	namePattern   = "%012d-%d.ckpt"
	temporaryName = "next.tmp"
	lockName      = "lock"
)

// Dir is a Store that keeps the last three checkpoints as files.
type Dir struct {
	path    string
	fs      fileSystem
	lock    *flock.Flock
	damaged []Mark
}

// OpenDir creates the directory if need be and locks it until Close. The
// operating system releases the lock of a process that dies.
func OpenDir(path string) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the checkpoint directory: %w", err)
	}
	lock := flock.New(filepath.Join(path, lockName))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot lock the checkpoint directory: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("another streamopt is using the checkpoint directory %s", path)
	}
	return &Dir{path: path, fs: disk{}, lock: lock}, nil
}

// ReadDir loads from a directory without locking it, so a daemon may be
// saving there meanwhile.
func ReadDir(path string) (Loaded, error) {
	const maxAttempts = 10
	d := &Dir{path: path, fs: disk{}}
	for attempt := 1; ; attempt++ {
		// The daemon may remove a file between the listing and the reading.
		if loaded, err := d.Load(context.Background()); attempt == maxAttempts || !errors.Is(err, fs.ErrNotExist) {
			return loaded, err
		}
	}
}

// ReadFile reads one checkpoint file.
func ReadFile(path string) (*Checkpoint, error) { return read(disk{}, path) }

// Load implements [Store].
func (d *Dir) Load(context.Context) (Loaded, error) {
	marks, err := d.list()
	if err != nil || len(marks) == 0 {
		return Loaded{}, err
	}
	loaded := Loaded{Newest: marks[0]}
	for i, mark := range marks {
		loaded.Checkpoint, err = read(d.fs, d.file(mark))
		if !errors.Is(err, ErrDamaged) {
			d.damaged = marks[:i]
			return loaded, err
		}
		loaded.Damaged = append(loaded.Damaged, err)
	}
	return Loaded{}, fmt.Errorf("no checkpoint in %s can be read; restore a backup, or move the directory away to begin a new model: %w",
		d.path, errors.Join(loaded.Damaged...))
}

// read does not call a file damaged because it cannot be opened: falling back
// would hide a wrong owner or a failing disk.
func read(files fileSystem, path string) (*Checkpoint, error) {
	data, err := files.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the checkpoint: %w", err)
	}
	c, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Save implements [Store].
func (d *Dir) Save(_ context.Context, c *Checkpoint) error {
	// A failure here leaves at most a temporary file, which Load ignores and
	// the next Save overwrites.
	temporary := filepath.Join(d.path, temporaryName)
	if err := d.write(temporary, c); err != nil {
		_ = d.fs.Remove(temporary) // gives a full disk its space back
		return err
	}
	// From here on the new name is either absent or a whole checkpoint.
	if err := d.fs.Rename(temporary, d.file(c.Mark)); err != nil {
		return err
	}
	// Until this succeeds a power cut may undo the rename, so nothing older
	// is removed and the caller publishes nothing.
	if err := d.fs.SyncDir(d.path); err != nil {
		return err
	}
	return d.prune()
}

func (d *Dir) write(path string, c *Checkpoint) error {
	f, err := d.fs.Create(path)
	if err != nil {
		return err
	}
	if err = c.Encode(f); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// prune removes what is older than the last few sound checkpoints.
func (d *Dir) prune() error {
	marks, err := d.list()
	if err != nil {
		return err
	}
	sound := 0
	for _, mark := range marks {
		if sound == keptCheckpoints {
			if err := d.fs.Remove(d.file(mark)); err != nil {
				return err
			}
		} else if !slices.Contains(d.damaged, mark) {
			sound++
		}
	}
	return nil
}

// list returns the marks of the checkpoint files, newest first.
func (d *Dir) list() ([]Mark, error) {
	entries, err := d.fs.ReadDir(d.path)
	if err != nil {
		return nil, fmt.Errorf("cannot list the checkpoints: %w", err)
	}
	var marks []Mark
	for _, entry := range entries {
		var mark Mark
		_, err := fmt.Sscanf(entry.Name(), "%d-%d", &mark.Sequence, &mark.Samples)
		if err == nil && entry.Name() == filepath.Base(d.file(mark)) {
			marks = append(marks, mark)
		}
	}
	slices.SortFunc(marks, func(a, b Mark) int { return cmp.Compare(b.Sequence, a.Sequence) })
	return marks, nil
}

func (d *Dir) file(mark Mark) string {
	return filepath.Join(d.path, fmt.Sprintf(namePattern, mark.Sequence, mark.Samples))
}

// Close releases the lock.
func (d *Dir) Close() error { return d.lock.Close() }
