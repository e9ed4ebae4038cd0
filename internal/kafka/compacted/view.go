package compacted

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

var (
	// ErrNewer marks a record that only a later release can read.
	ErrNewer = errors.New("it was written by a newer streamopt: upgrade")
	// ErrIncomplete marks an item of which only parts are left, or nothing.
	ErrIncomplete = errors.New("records have been removed, by retention or by hand")
)

// View is one model's items in one partition, as of the last Refresh. It
// serves one goroutine.
type View struct {
	topic     *Topic
	partition int32
	model     string
	wanted    func(item string) bool
	// other, unless it is nil, is given the records that are no pieces.
	other func(key, value []byte) error
	// writer tells this View's saves from those of every other.
	writer string

	// start is the partition's first offset, and next the one to read.
	start, next int64
	// sawPiece is set by the first record, of any model, that is no tombstone.
	sawPiece bool

	items  map[string]*item
	models map[string]bool
}

// View returns an unread view of the items that wanted accepts; nil accepts all.
func (t *Topic) View(partition int32, model string, wanted func(item string) bool) *View {
	return &View{
		topic: t, partition: partition, model: model, wanted: wanted, writer: rand.Text()[:12],
		items: map[string]*item{}, models: map[string]bool{},
	}
}

// Refresh reads what is new in the log.
func (v *View) Refresh(ctx context.Context) error {
	// During a long pass compaction may remove a save whose successor lies
	// beyond the end that the pass began with. The next pass finds that one.
	const maxPasses = 3
	for range maxPasses {
		span, err := v.topic.span(ctx, v.partition)
		if err != nil {
			return err
		}
		v.start, v.next = span.Start, max(v.next, span.Start)
		if v.next >= span.End {
			return nil
		}
		if err := v.readTo(ctx, span.End); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) readTo(ctx context.Context, end int64) error {
	answered := v.topic.reads.begin(v.partition)
	reader, err := v.topic.client.NewReader(ctx, kafkaconn.ReaderOptions{
		Topic: v.topic.Name(), Partitions: []int32{v.partition}, Offsets: kafkaconn.Offsets{v.partition: v.next},
		StopAtEnd: true, Ends: kafkaconn.Offsets{v.partition: end}, SkipLost: true,
	})
	answered()
	if err != nil {
		return err
	}
	defer reader.Close()
	for {
		answered := v.topic.reads.begin(v.partition)
		batch, err := reader.Next(ctx)
		answered()
		if err == io.EOF { //nolint:errorlint // a broken connection can wrap io.EOF
			return nil
		} else if err != nil {
			return err
		}
		for _, record := range batch.Records {
			if err := v.apply(record.Key, record.Value); err != nil {
				return fmt.Errorf("checkpoint topic %q, partition %d, offset %d: %w", v.topic.Name(), v.partition, record.Offset, err)
			}
		}
		v.next = batch.Next
		batch.Release()
	}
}

func (v *View) apply(rawKey, value []byte) error {
	k, ok := parseKey(rawKey)
	if !ok && v.other != nil {
		return v.other(rawKey, value)
	} else if !ok {
		return nil
	}
	v.models[k.model], v.sawPiece = true, v.sawPiece || value != nil
	if k.model != v.model || v.wanted != nil && !v.wanted(k.item) {
		return nil
	}
	it := v.items[k.item]
	if it == nil {
		it = &item{saves: map[label]map[int][]byte{}}
		v.items[k.item] = it
	}
	switch {
	case value == nil:
		v.remove(k)
	case len(value) < headerBytes:
		return errors.New("the record is cut short")
	case value[0] > format:
		return ErrNewer
	default:
		it.expected = it.expected || value[1] == 1
		it.add(k, value[headerBytes:])
	}
	return nil
}

// Get returns an item's value, which the caller must not change, or nil if it
// has never been saved whole.
func (v *View) Get(name string) ([]byte, Rank, error) {
	switch it := v.items[name]; {
	case it != nil && it.best != nil:
		return it.value, it.best.rank, nil
	case it != nil && it.expected:
		return nil, Rank{}, fmt.Errorf("checkpoint topic %q has no whole %s of %q: %w", v.topic.Name(), name, v.model, ErrIncomplete)
	default:
		return nil, Rank{}, nil
	}
}

// Removed reports whether records have gone from the head of the partition, and
// whether no model has anything left. On some brokers compaction does the
// first, but only retention or a deletion does the second.
func (v *View) Removed() (some, all bool) { return v.start > 0, v.start > 0 && !v.sawPiece }

// Items lists, in order, the names seen that begin with prefix.
func (v *View) Items(prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(v.items)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
}

// Models lists, in order, every model seen in the partition.
func (v *View) Models() []string { return slices.Sorted(maps.Keys(v.models)) }

// Send saves a value and forgets it, leaving its removal to whoever reads it.
// It may be repeated after an error, with the same value.
func (v *View) Send(ctx context.Context, name string, rank Rank, value []byte) error {
	_, err := v.send(ctx, name, rank, value)
	return err
}

func (v *View) send(ctx context.Context, name string, rank Rank, value []byte) (label, error) {
	k, it := key{model: v.model, item: name, label: label{rank: rank, writer: v.writer}}, v.items[name]
	writer, err := v.topic.writer(ctx, v.partition)
	if err != nil {
		return k.label, err
	}
	messages, err := cut(&k, value, it != nil && it.best != nil, writer.Limit())
	if err != nil {
		return k.label, err
	}
	return k.label, writer.WritePartition(ctx, v.partition, messages...)
}

// Put saves a value and removes the lower ones that the View knows of. It
// does not read the value back, and Get no longer returns it.
func (v *View) Put(ctx context.Context, name string, rank Rank, value []byte) error {
	saved, err := v.send(ctx, name, rank, value)
	if err != nil {
		return err
	}
	for piece := range saved.pieces {
		if err := v.apply(key{v.model, name, saved, piece + 1}.bytes(), []byte{format, 0}); err != nil {
			return err
		}
	}
	return v.Sweep(ctx)
}

// Claim saves a value and reads the log up to it. It reports whether the value
// is now the item's: of all who claim one rank, only the first succeeds.
func (v *View) Claim(ctx context.Context, name string, rank Rank, value []byte) (won bool, err error) {
	saved, err := v.send(ctx, name, rank, value)
	if err == nil {
		err = v.Refresh(ctx)
	}
	if err != nil {
		return false, err
	}
	it := v.items[name]
	return it != nil && it.best != nil && *it.best == saved, v.Sweep(ctx)
}

// Sweep writes tombstones for the saves that higher ones have superseded.
func (v *View) Sweep(ctx context.Context) error {
	var keys []key
	for name, it := range v.items {
		keys = append(keys, it.superseded(v.model, name)...)
	}
	return v.bury(ctx, keys)
}

// Delete writes tombstones for all that the View has seen of some items.
func (v *View) Delete(ctx context.Context, names ...string) error {
	var keys []key
	for _, name := range names {
		keys = append(keys, v.items[name].pieces(v.model, name, func(label) bool { return true })...)
	}
	return v.bury(ctx, keys)
}

func (v *View) bury(ctx context.Context, keys []key) error {
	tombstones := make([]kafkaconn.Message, len(keys))
	for i, k := range keys {
		tombstones[i].Key = k.bytes()
	}
	if err := v.write(ctx, tombstones); err != nil {
		return err
	}
	for _, k := range keys {
		v.remove(k)
	}
	return nil
}

func (v *View) write(ctx context.Context, messages []kafkaconn.Message) error {
	writer, err := v.topic.writer(ctx, v.partition)
	if err != nil {
		return err
	}
	return writer.WritePartition(ctx, v.partition, messages...)
}

// remove drops a piece. Items of rank zero are written once, under names that are not
// used again, so such an item goes with its last piece.
func (v *View) remove(k key) {
	it := v.items[k.item]
	if it.remove(k); len(it.saves) == 0 && k.rank == (Rank{}) {
		delete(v.items, k.item)
	}
}
