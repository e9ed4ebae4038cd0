package ingest

import (
	"math"
	"time"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/reshape"
)

// reshaping is the stage after decoding, for a Source whose rows are not its
// items one for one. It takes the blocks in order, on the consumer's goroutine.
//
// The state after any item of a block includes the samples open at that moment.
// Rather than copy them at every item, a second pass follows one block behind,
// and is run forward to the item that is asked about.
type reshaping struct {
	ahead pass
	// behind is nil unless open samples are to be saved.
	behind *pass
	items  itemMaker
}

// cut is a point in a block: after so many rows of one of its records.
type cut struct {
	record, rows int
	counts       Counts
}

// pass takes the rows of blocks through an assembler.
type pass struct {
	// assembler is nil if each row is a whole sample.
	assembler *reshape.Assembler
	// byList says that a sample is the readings of one list.
	byList bool
	// slots gives each tag's feature, or is nil if there are no tags.
	slots map[string]int32
	at    cut
}

// listener is told what a pass finds. Its functions return false to stop it.
type listener struct {
	// row takes a sample or a refusal that is one row of the current record.
	row    func(row int) bool
	sample reshape.Emit
	// noted, if set, hears of a reading that was not simply used.
	noted func(*Record, *decode.Labels, reshape.Outcome)
}

func newReshaping(o Options, from State) *reshaping {
	r := &reshaping{items: newItemMaker(o)}
	r.ahead.at.counts = from.Counts
	if !o.merges() {
		return r
	}
	open := new(reshape.State)
	if from.Open != nil {
		open = &from.Open.state
	}
	r.ahead.assembler, r.ahead.byList = reshape.New(o.rule(), open), o.byList()
	if !o.NoResume {
		r.behind = r.ahead.clone()
	}
	return r
}

func (p *pass) clone() *pass {
	c := *p
	c.assembler = p.assembler.Clone()
	return &c
}

// apply gives a decoded block its items.
func (r *reshaping) apply(b *Block) {
	if b.schema != nil && b.schema.layout != nil && r.ahead.slots == nil && b.schema.layout.Tags != nil {
		r.ahead.slots = make(map[string]int32, b.schema.Dim)
		for slot, tag := range b.schema.layout.Tags {
			r.ahead.slots[tag] = int32(slot)
		}
		if r.behind != nil {
			r.behind.slots = r.ahead.slots
		}
	}
	r.ahead.run(b, r.items.listen(b, &r.ahead))
	b.counts = r.ahead.at.counts
	r.items.finish(b)
}

// leave moves the second pass past a block.
func (r *reshaping) leave(b *Block) {
	if r.behind != nil {
		r.behind.replay(b, len(b.Items))
	}
}

// openAt returns the samples that are open after n items of b, which is nil between blocks.
func (r *reshaping) openAt(b *Block, n int) *OpenSamples {
	if r.behind == nil {
		return nil
	}
	p := r.behind.clone()
	if b != nil && (n > 0 || len(b.Items) == 0) {
		p.replay(b, n)
	}
	if len(p.assembler.State.Tracks) == 0 {
		return nil
	}
	return &OpenSamples{*p.assembler.State}
}

// replay goes through b up to its nth item, or to its end if that is the last.
func (p *pass) replay(b *Block, n int) {
	whole := n == len(b.Items) && !b.more
	count := func() bool {
		n--
		return whole || n > 0
	}
	p.run(b, listener{
		row:    func(int) bool { return count() },
		sample: func(string, *reshape.Sample) bool { return count() },
	})
}

func (p *pass) run(b *Block, l listener) {
	if b.closing {
		p.assembler.CloseAll(l.sample)
		return
	}
	if p.assembler != nil {
		p.assembler.Expect(b.span.present)
	}
	first := 0
	for i := range b.records {
		record := &b.records[i]
		for index := record.done; index < record.items; index++ {
			p.at.record, p.at.rows = i, index
			if !p.take(b, record, first+index, l) {
				return
			}
		}
		first += record.items
	}
	p.at.record, p.at.rows = len(b.records), 0
	if p.assembler != nil {
		p.assembler.ExpectOnly(b.span.unread, l.sample)
	}
}

// take uses the row that p.at points to, and reports whether to go on.
func (p *pass) take(b *Block, record *Record, row int, l listener) bool {
	index := p.at.rows
	// A restart may have come between the samples of the list before.
	if p.byList && (index == 0 || b.list(row) != b.list(row-1)) && !p.assembler.CloseAll(l.sample) {
		return false
	}
	if !p.use(b, record, row, l) {
		return false
	}
	p.at.rows = index + 1
	return !p.byList || (index+1 < record.items && b.list(row+1) == b.list(row)) || p.assembler.CloseAll(l.sample)
}

func (b *Block) list(row int) int {
	if row >= len(b.rows.Labels) {
		return 0
	}
	return b.rows.Labels[row].List
}

func (p *pass) use(b *Block, record *Record, row int, l listener) bool {
	decoded, labels := &b.rows.List[row], b.labels(row)
	slot, known := p.slots[labels.Tag]
	var outcome reshape.Outcome
	switch {
	case decoded.Refusal == decode.Unwanted:
		p.at.counts.Filtered++
		return true
	case decoded.Refusal == decode.Featureless, labels.Tag != "" && !known:
		p.at.counts.UnknownTags++
	case decoded.Refusal != nil, p.assembler == nil:
		p.at.rows++
		return l.row(row)
	default:
		reading := newReading(record, labels, p.at.rows)
		reading.First, reading.Values = slot, decoded.Values
		outcome = p.assembler.Add(&reading, l.sample)
		p.at.counts.Repeated += uint64(outcome.Repeated)
		if outcome.Late {
			p.at.counts.Late++
		}
		if outcome == (reshape.Outcome{}) {
			return true
		}
	}
	if l.noted != nil {
		l.noted(record, labels, outcome)
	}
	return !outcome.Stopped
}

var noLabels decode.Labels

func (b *Block) labels(row int) *decode.Labels {
	if row >= len(b.rows.Labels) {
		return &noLabels
	}
	return &b.rows.Labels[row]
}

func newReading(record *Record, labels *decode.Labels, index int) reshape.Reading {
	place := record.Place
	r := reshape.Reading{Key: labels.Key, Group: labels.Group, Origin: reshape.Origin{
		Line: place.Line, Row: place.Row, Partition: place.Partition, Offset: place.Offset, Index: index, Key: record.Key,
	}}
	if !record.Time.IsZero() {
		r.Origin.Stamp = record.Time.UnixMilli()
		r.Time = min(max(r.Origin.Stamp, 0), math.MaxInt64/int64(time.Millisecond)) * int64(time.Millisecond)
	}
	if at, ok := labels.Time(); ok {
		r.Time = at.UnixNano()
	}
	return r
}
