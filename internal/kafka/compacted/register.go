package compacted

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// staleAfter is how long a Register refuses names by what it last read.
const staleAfter = time.Second

// A Register gives each name to one of several holders that do not know of each
// other. A claim is a record of its own, and of a name's claims the first in the log counts:
//
//	key    MODEL/claim-HOLDER/NAME     MODEL/floor-HOLDER/
//	value  format (1 byte)             format (1 byte), a decimal number
//
// The floor is a number that only grows. A Register is safe for concurrent use.
type Register struct {
	// turn is held during every call. Unlike a mutex, it can be given up on.
	turn  chan struct{}
	view  *View
	read  time.Time
	names map[string]*claims
	// floors holds what each holder last wrote.
	floors map[int32]uint64
}

type claims struct {
	// holders is in the order of the log.
	holders []int32
	// ordinal is the number of names that were held when this one was first claimed.
	ordinal int
}

// Full stands for the holder of a name that was refused because the Register has reached its limit.
const Full int32 = -1

// Register returns the unread register of a model, in one partition.
func (t *Topic) Register(partition int32, model string) *Register {
	r := &Register{turn: make(chan struct{}, 1), names: map[string]*claims{}, floors: map[int32]uint64{}}
	r.view = t.View(partition, model, func(string) bool { return false })
	r.view.other = r.apply
	return r
}

func (r *Register) key(kind string, holder int32, name string) []byte {
	return fmt.Appendf(nil, "%s/%s-%d/%s", url.PathEscape(r.view.model), kind, holder, url.PathEscape(name))
}

func (r *Register) apply(key, value []byte) error {
	rest, ours := strings.CutPrefix(string(key), url.PathEscape(r.view.model)+"/")
	head, escaped, _ := strings.Cut(rest, "/")
	kind, number, _ := strings.Cut(head, "-")
	holder, numberErr := strconv.ParseInt(number, 10, 32)
	name, nameErr := url.PathUnescape(escaped)
	switch {
	case !ours || numberErr != nil || nameErr != nil:
		return nil //nolint:nilerr // it is another program's record
	case len(value) > 0 && value[0] > format:
		return ErrNewer
	case kind == "floor" && len(value) > 0:
		floor, err := strconv.ParseUint(string(value[1:]), 10, 64)
		r.floors[int32(holder)] = max(r.floors[int32(holder)], floor)
		return err
	case kind == "claim":
		r.note(name, int32(holder), value != nil)
	}
	return nil
}

func (r *Register) note(name string, holder int32, claimed bool) {
	c := r.names[name]
	if c == nil {
		c = &claims{ordinal: len(r.names)}
		r.names[name] = c
	}
	if at := slices.Index(c.holders, holder); claimed && at < 0 {
		c.holders = append(c.holders, holder)
	} else if !claimed && at >= 0 {
		c.holders = slices.Delete(c.holders, at, at+1)
	}
	if len(c.holders) == 0 {
		delete(r.names, name)
	}
}

func (r *Register) wait(ctx context.Context) (done func(), err error) {
	select {
	case r.turn <- struct{}{}:
		return func() { <-r.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// write sends records, and reads the log up to them.
func (r *Register) write(ctx context.Context, messages []kafkaconn.Message) error {
	if len(messages) == 0 {
		return nil
	}
	if err := r.view.write(ctx, messages); err != nil {
		return err
	}
	return r.view.Refresh(ctx)
}

func (r *Register) refreshIfStale(ctx context.Context) error {
	if time.Since(r.read) < staleAfter {
		return nil
	}
	err := r.view.Refresh(ctx)
	if err == nil {
		r.read = time.Now()
	}
	return err
}

// Claim asks for distinct names, of which all holders together may have limit. It
// returns those that were refused, each with its holder or Full, and the floor.
func (r *Register) Claim(ctx context.Context, holder int32, names []string, limit int) (refused map[string]int32, floor uint64, err error) {
	done, err := r.wait(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer done()
	if err := r.refreshIfStale(ctx); err != nil {
		return nil, 0, err
	}
	var asked, withdrawn []kafkaconn.Message
	unheld := map[string]bool{}
	for _, name := range names {
		if r.names[name] == nil && len(r.names)+len(asked) < limit {
			unheld[name], asked = true, append(asked, kafkaconn.Message{Key: r.key("claim", holder, name), Value: []byte{format}})
		}
	}
	if err := r.write(ctx, asked); err != nil {
		return nil, 0, err
	}
	refused = map[string]int32{}
	for _, name := range names {
		switch c := r.names[name]; {
		case c != nil && c.holders[0] != holder:
			refused[name] = c.holders[0]
		case c == nil || unheld[name] && c.ordinal >= limit:
			refused[name] = Full
		default:
			continue
		}
		if unheld[name] {
			withdrawn = append(withdrawn, kafkaconn.Message{Key: r.key("claim", holder, name)})
		}
	}
	for _, written := range r.floors {
		floor = max(floor, written)
	}
	return refused, floor, r.write(ctx, withdrawn)
}

// Release raises the floor, and then gives names up.
func (r *Register) Release(ctx context.Context, holder int32, names []string, floor uint64) error {
	done, err := r.wait(ctx)
	if err != nil {
		return err
	}
	defer done()
	if err := r.refreshIfStale(ctx); err != nil {
		return err
	}
	var messages []kafkaconn.Message
	if floor > r.floors[holder] {
		messages = append(messages, kafkaconn.Message{Key: r.key("floor", holder, ""), Value: strconv.AppendUint([]byte{format}, floor, 10)})
	}
	for _, name := range names {
		messages = append(messages, kafkaconn.Message{Key: r.key("claim", holder, name)})
	}
	return r.write(ctx, messages)
}

// Holders returns who has each name.
func (r *Register) Holders(ctx context.Context) (map[string]int32, error) {
	done, err := r.wait(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	if err := r.view.Refresh(ctx); err != nil {
		return nil, err
	}
	holders := make(map[string]int32, len(r.names))
	for name, c := range r.names {
		holders[name] = c.holders[0]
	}
	return holders, nil
}
