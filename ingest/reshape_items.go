package ingest

import (
	"fmt"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/reshape"
	"github.com/streamopt/streamopt/internal/option"
)

const (
	// closingValues ends a block of the samples that the end of the input closes.
	closingValues = 1 << 20
	// maxBlockValues bounds what few readings can stand for: a wide sample each.
	maxBlockValues = 1 << 27
	// samplesBeforeAbsence is how many samples a feature may miss before that is reported.
	samplesBeforeAbsence = 100
	// maxNamedTags bounds the warnings about tags that are not features.
	maxNamedTags = 10
)

// assembled is a block's storage for the samples that were made of readings.
// Slices of it stay valid when it grows, since the old array is left as it is.
type assembled struct {
	values  []float64
	indices []int32
	records []Record
	labels  []decode.Labels
	keys    []byte
}

func (a *assembled) reset() {
	*a = assembled{a.values[:0], a.indices[:0], a.records[:0], a.labels[:0], a.keys[:0]}
}

// itemMaker turns what the first pass finds into items and warnings.
type itemMaker struct {
	options Options
	log     *zap.Logger
	// partial says that other partitions of the topic are read elsewhere.
	partial bool
	said    map[string]bool
	// seen marks the features that the first samples had.
	seen    []bool
	samples int
	tags    int // how many have been named in warnings
	order   []int
}

func newItemMaker(o Options) itemMaker {
	return itemMaker{options: o, log: o.logger(), partial: o.topic != nil && o.topic.Partitions != nil, said: map[string]bool{}}
}

func (m *itemMaker) listen(b *Block, p *pass) listener {
	return listener{
		row: func(row int) bool {
			b.addItem(&b.records[p.at.record], p.at.rows-1, row)
			b.cuts = append(b.cuts, p.at)
			return true
		},
		sample: func(key string, s *reshape.Sample) bool {
			b.Items, b.cuts = append(b.Items, m.item(b, key, s)), append(b.cuts, p.at)
			b.more = b.closing && (len(b.made.values) >= closingValues || len(b.Items) >= blockRecords)
			return !b.more
		},
		noted: m.warn,
	}
}

func (m *itemMaker) item(b *Block, key string, s *reshape.Sample) Item {
	made, last := &b.made, s.Last
	record := Record{Place: Place{last.Line, last.Row, last.Partition, last.Offset}}
	if last.Stamp != 0 {
		record.Time = time.UnixMilli(last.Stamp)
	}
	if len(last.Key) > 0 {
		made.keys = append(made.keys, last.Key...)
		record.Key = slices.Clip(made.keys[len(made.keys)-len(last.Key):])
	}
	made.records, made.labels = append(made.records, record), append(made.labels, decode.LabelsAt(s.Time))
	item := Item{Record: &made.records[len(made.records)-1], Index: last.Index, Key: key, labels: &made.labels[len(made.labels)-1]}
	switch dim := b.schema.Dim; {
	case b.schema.Sparse:
		item.Sample = m.sparse(made, s)
	case len(made.values)+dim > maxBlockValues:
		item.Refusal = &Refusal{TooLarge, fmt.Sprintf("a few records close samples of more than the limit of %d values in all", maxBlockValues)}
	default:
		item.Values = extend(&made.values, dim)
		for i := range item.Values {
			item.Values[i] = math.NaN()
		}
		for i, slot := range s.Slots {
			item.Values[slot] = s.Means[i]
		}
	}
	m.watchFeatures(b.schema, s)
	return item
}

// extend returns n more elements of a slice, with arbitrary contents. It never returns nil.
func extend[T any](s *[]T, n int) []T {
	*s = slices.Grow(*s, n+1)[:len(*s)+n]
	return slices.Clip((*s)[len(*s)-n:])
}

func (m *itemMaker) sparse(made *assembled, s *reshape.Sample) Sample {
	m.order = m.order[:0]
	for i := range s.Slots {
		m.order = append(m.order, i)
	}
	slices.SortFunc(m.order, func(i, j int) int { return int(s.Slots[i] - s.Slots[j]) })
	sample := Sample{extend(&made.values, len(s.Slots)), extend(&made.indices, len(s.Slots))}
	for to, from := range m.order {
		sample.Values[to], sample.Indices[to] = s.Means[from], s.Slots[from]
	}
	return sample
}

// watchFeatures reports the features that none of the first samples has.
func (m *itemMaker) watchFeatures(schema *Schema, s *reshape.Sample) {
	if m.samples >= samplesBeforeAbsence || schema.Sparse || len(m.options.By) > 0 {
		return
	}
	if m.seen == nil {
		m.seen = make([]bool, schema.Dim)
	}
	for _, slot := range s.Slots {
		m.seen[slot] = true
	}
	if m.samples++; m.samples == samplesBeforeAbsence {
		m.reportAbsent(schema)
	}
}

func (m *itemMaker) reportAbsent(schema *Schema) {
	var absent []string
	for slot, name := range schema.Features {
		if !m.seen[slot] {
			absent = append(absent, name)
		}
	}
	if len(absent) == 0 {
		return
	}
	message := "some features have had no reading so far"
	if m.partial {
		message += " in this partition; if a sample's readings are spread over partitions, one reader must have them all"
	}
	m.log.Warn(message, zap.String("features", decode.List(absent)), zap.Int("samples", m.samples))
}

// finish reports at the end of the input what has not been reported on the way.
func (m *itemMaker) finish(b *Block) {
	if b.closing && !b.more && m.samples > 0 && m.samples < samplesBeforeAbsence && len(m.options.Columns) > 0 {
		m.reportAbsent(b.schema)
	}
}

// warn explains the first reading of each kind that was not simply used.
func (m *itemMaker) warn(record *Record, labels *decode.Labels, outcome reshape.Outcome) {
	once := func(kind string, message func() string) {
		if !m.said[kind] {
			m.said[kind] = true
			m.log.Warn(message(), zap.Stringer("place", record.Place))
		}
	}
	switch chosen := len(m.options.Columns)+len(m.options.Exclude) > 0; {
	case outcome.Late:
		once("late", func() string {
			return fmt.Sprintf("a record came after its window had closed; such records are counted as late, and %s waits longer for them", option.Grace)
		})
	case outcome.Reset:
		once("reset", func() string {
			return fmt.Sprintf("%d records in a row were late, so their clock is taken to have been set back", reshape.LateBeforeReset)
		})
	case outcome.Crowded:
		once("crowded", func() string {
			return fmt.Sprintf("the oldest samples are closed early, to keep within %d open samples for a key and %d values in all",
				reshape.MaxOpenSamples, reshape.MaxOpenValues)
		})
	case outcome.Repeated > 0:
		once("repeated", func() string {
			return "a sample has several readings of one feature; they are averaged, and counted as repeated"
		})
	case outcome.Stopped, chosen, m.tags == maxNamedTags:
	default:
		once("tag "+labels.Tag, func() string {
			m.tags++
			if labels.Tag == "" {
				return "a record has none of the features; such records are counted as unknown tags"
			}
			return fmt.Sprintf("the tag %s is not a feature, so its readings are only counted; a new model with %s can use it",
				decode.List([]string{labels.Tag}), option.Columns)
		})
	}
}
