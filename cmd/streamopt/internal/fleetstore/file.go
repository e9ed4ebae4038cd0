package fleetstore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
)

const (
	// FileName is the fleet's database in a checkpoint directory.
	FileName = "fleet.db"
	// lockTimeout bounds the wait for a transaction of another process.
	lockTimeout  = time.Minute
	checksumSize = 4
)

// The database has three buckets. The first has one entry, under its own name, and the others one for each key.
var (
	checkpointBucket = []byte("checkpoint")
	summaryBucket    = []byte("summaries")
	stateBucket      = []byte("states")
)

// File is a Store in a bbolt database. The database is open only during a
// transaction. That lets another process inspect it, and gives the pages of idle
// models back to the operating system.
type File struct{ path string }

// InDirectory returns the store in a checkpoint directory. Whoever saves must hold the directory's lock.
func InDirectory(dir string) *File { return &File{filepath.Join(dir, FileName)} }

// Exists reports whether a fleet has been saved there.
func (f *File) Exists() bool {
	_, err := os.Stat(f.path)
	return err == nil
}

// Load implements [Store].
func (f *File) Load(context.Context) (c *checkpoint.Checkpoint, err error) {
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	err = f.read(func(tx *bbolt.Tx) (err error) {
		c, err = checkpoint.Decode(bytes.Clone(tx.Bucket(checkpointBucket).Get(checkpointBucket)))
		return err
	})
	return c, err
}

// Scan implements [Store].
func (f *File) Scan(visit func(engine.Record) error) error {
	return f.read(func(tx *bbolt.Tx) error {
		return tx.Bucket(summaryBucket).ForEach(func(key, value []byte) error {
			summary, err := verify(key, value)
			if err != nil {
				return err
			}
			return visit(engine.Record{Key: string(key), Summary: summary})
		})
	})
}

// Get implements [Store].
func (f *File) Get(keys ...string) (records []engine.Record, err error) {
	err = f.read(func(tx *bbolt.Tx) error {
		summaries, states := tx.Bucket(summaryBucket), tx.Bucket(stateBucket)
		for _, key := range keys {
			name := []byte(key)
			stored := summaries.Get(name)
			if stored == nil {
				return fmt.Errorf("%w of key %q", ErrNoKey, key)
			}
			summary, summaryErr := verify(name, stored)
			state, stateErr := verify(name, states.Get(name))
			if err := errors.Join(summaryErr, stateErr); err != nil {
				return err
			}
			records = append(records, engine.Record{Key: key, Summary: bytes.Clone(summary), State: bytes.Clone(state)})
		}
		return nil
	})
	return records, err
}

// Save implements [Store].
func (f *File) Save(_ context.Context, changes *engine.Changes) error {
	// Each time that bbolt must enlarge its mapping, it copies all that the transaction
	// holds. So the mapping has room from the start, for pages that are half empty.
	write, options := func(tx *bbolt.Tx) error { return apply(tx, changes) }, bbolt.Options{FreelistType: bbolt.FreelistMapType}
	for _, r := range changes.Records {
		options.InitialMmapSize += 2 * encodedSize(r)
	}
	if info, err := os.Stat(f.path); err == nil {
		options.InitialMmapSize += int(info.Size())
		return f.transact(options, write)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The database gets its name once it holds a checkpoint, so an empty one is known to be damaged.
	next := File{f.path + ".tmp"}
	if err := os.Remove(next.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := next.transact(options, write); err != nil {
		return err
	}
	if err := os.Rename(next.path, f.path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func apply(tx *bbolt.Tx, changes *engine.Changes) error {
	var buckets [3]*bbolt.Bucket
	for i, name := range [][]byte{checkpointBucket, summaryBucket, stateBucket} {
		bucket, err := tx.CreateBucketIfNotExists(name)
		if err != nil {
			return err
		}
		buckets[i] = bucket
	}
	head, summaries, states := buckets[0], buckets[1], buckets[2]
	for _, key := range changes.Forgotten {
		if err := errors.Join(summaries.Delete([]byte(key)), states.Delete([]byte(key))); err != nil {
			return err
		}
	}
	for _, r := range changes.Records {
		key := []byte(r.Key)
		if err := errors.Join(summaries.Put(key, seal(key, r.Summary)), states.Put(key, seal(key, r.State))); err != nil {
			return err
		}
	}
	var encoded bytes.Buffer
	if err := changes.Checkpoint.Encode(&encoded); err != nil {
		return err
	}
	return head.Put(checkpointBucket, encoded.Bytes())
}

func (f *File) read(do func(*bbolt.Tx) error) error {
	return f.transact(bbolt.Options{ReadOnly: true}, do)
}

// transact opens the database for one transaction. bbolt trusts its pages, so a
// damaged one shows as a panic or as a fault in the mapped file.
func (f *File) transact(options bbolt.Options, do func(*bbolt.Tx) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", checkpoint.ErrDamaged, cause)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", f.path, err)
		}
	}()
	options.Timeout = lockTimeout
	db, err := bbolt.Open(f.path, 0o600, &options)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return errors.New("another process keeps it locked")
	case err != nil && !errors.As(err, new(*fs.PathError)):
		return fmt.Errorf("%w: %w", checkpoint.ErrDamaged, err)
	case err != nil:
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if options.ReadOnly {
		return db.View(do)
	}
	return db.Update(do)
}

// seal appends the CRC-32C of an entry to its value, since bbolt checks only its own first pages.
func seal(key, value []byte) []byte {
	return binary.LittleEndian.AppendUint32(value, checksum(key, value))
}

func verify(key, sealed []byte) ([]byte, error) {
	end := len(sealed) - checksumSize
	if end < 0 || binary.LittleEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, fmt.Errorf("%w: the checksum of key %q does not match", checkpoint.ErrDamaged, key)
	}
	return sealed[:end], nil
}

func checksum(key, value []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum(key, table), table, value)
}
