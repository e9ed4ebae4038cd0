package checkpoint

import (
	"bytes"
	"io"
	"os"
)

// fileSystem is every operation that saving and loading make, so that tests
// can fail each in turn.
type fileSystem interface {
	ReadDir(path string) ([]os.DirEntry, error)
	ReadFile(path string) ([]byte, error)
	Create(path string) (file, error)
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(path string) error
}

type file interface {
	io.WriteCloser
	Sync() error
}

type disk struct{}

func (disk) ReadDir(path string) ([]os.DirEntry, error) { return os.ReadDir(path) }
func (disk) Rename(from, to string) error               { return os.Rename(from, to) }
func (disk) Remove(path string) error                   { return os.Remove(path) }

// ReadFile stops early in a file that is no checkpoint, and may be endless.
func (disk) ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, int64(prefixSize+checksumSize)))
	if err != nil || !bytes.HasPrefix(start, []byte(magic)) {
		return start, err
	}
	return os.ReadFile(path)
}

// Create keeps the file private: a model holds recent samples as they came.
func (disk) Create(path string) (file, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
}

func (disk) SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
