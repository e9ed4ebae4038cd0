package ingest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/ingest/internal/reshape"
	"github.com/streamopt/streamopt/internal/option"
)

const (
	// quietSamples without a new tag or field settle the features of a stream,
	// if it took no longer than that to see the others.
	quietSamples = 5
	// A stream's tags are settled after so many records or bytes in any case.
	maxCensusRecords = 200_000
	maxCensusBytes   = 64 << 20
)

// census finds the tags of a long layout, once its columns are known. Like
// settling, it depends on the order of the readings alone.
type census struct {
	survey decode.TagSurvey
	// counter is nil if all the input is to be seen.
	counter *sampleCounter
	// samplesAtLastTag is how many had closed when the latest tag appeared.
	samplesAtLastTag int

	detection      decode.Detection
	held           []*Block
	records, bytes int
}

// sampleCounter counts the samples that some readings complete.
type sampleCounter struct {
	assembler *reshape.Assembler
	byList    bool
	samples   int
}

func newSampleCounter(o Options) *sampleCounter {
	rule := o.rule()
	rule.AnyOrder = false
	return &sampleCounter{assembler: reshape.New(rule, new(reshape.State)), byList: o.byList()}
}

// expect keeps samples open for the partitions that have yet to be heard.
func (c *sampleCounter) expect(b *Block) { c.assembler.ExpectOnly(b.span.present, c.count) }

func (c *sampleCounter) count(string, *reshape.Sample) bool {
	c.samples++
	return true
}

func (c *sampleCounter) add(record *Record, labels *decode.Labels, index int) {
	if c.byList && index == 0 {
		c.samples++
	} else if !c.byList {
		reading := newReading(record, labels, index)
		c.assembler.Add(&reading, c.count)
	}
}

// showsWholeSamples reports whether the held records make enough samples to
// have shown every field, if each has only some of them.
func (f *feed) showsWholeSamples(layout *decode.Layout) bool {
	counter, decoder := newSampleCounter(f.options), decode.New(layout, f.decoding, decode.NewNotices(func(string) {}))
	counter.expect(f.held[len(f.held)-1])
	var rows decode.Rows
	for _, record := range f.undecided {
		rows.Reset()
		decoder.RecordKey = record.Key
		decoder.Decode(&rows, record.content)
		for i := range rows.Labels {
			if rows.List[i].Refusal == nil {
				counter.add(record, &rows.Labels[i], i)
			}
		}
	}
	return counter.samples >= quietSamples
}

// add looks at a decoded block, and reports whether enough has been seen.
func (c *census) add(b *Block, dim int) (enough bool, err error) {
	if c.counter != nil {
		c.counter.expect(b)
	}
	row := 0
	for i := range b.records {
		record := &b.records[i]
		for index := range record.items {
			decoded, labels := &b.rows.List[row], b.labels(row)
			if row++; labels.Tag == "" || (decoded.Refusal != nil && decoded.Refusal.Reason != decode.NotANumber) {
				continue
			}
			isNew, err := c.survey.Add(labels.Tag, decoded)
			if err != nil {
				return false, fmt.Errorf("%s: %w", record.Place, err)
			}
			if c.counter == nil {
				continue
			}
			if c.counter.add(record, labels, index); isNew {
				c.samplesAtLastTag = c.counter.samples
			}
		}
		if c.counter == nil {
			continue
		}
		c.records, c.bytes = c.records+1, c.bytes+len(record.content)
		quiet := c.counter.samples - c.samplesAtLastTag
		if (quiet >= max(quietSamples, c.samplesAtLastTag) && c.survey.Len() >= dim) || c.records >= maxCensusRecords || c.bytes >= maxCensusBytes {
			return true, nil
		}
	}
	return false, nil
}

// findTags completes a long layout if the tags are known or the input can be
// read twice. Otherwise it begins a census.
func (f *feed) findTags(ctx context.Context, detection *decode.Detection) error {
	switch known := f.knownFeatures(); {
	case f.options.rowsOnly:
	case known != nil:
		if len(slices.Compact(slices.Sorted(slices.Values(known)))) < len(known) {
			return fmt.Errorf("%s names a tag twice", option.Columns)
		}
		return f.setTags(detection, known, nil)
	case f.again != "":
		c := new(census)
		if err := f.readAllTags(ctx, c); err != nil {
			return err
		}
		return f.takeTags(detection, c)
	default:
		f.census = &census{detection: *detection}
		if !f.options.AnyOrder {
			f.census.counter = newSampleCounter(f.options)
		}
	}
	return nil
}

func (f *feed) knownFeatures() []string {
	switch {
	case f.saved != nil && f.saved.Features != nil:
		return f.saved.Features
	case f.options.Features != nil:
		return f.options.Features
	case len(f.options.Columns) > 0:
		return slices.DeleteFunc(slices.Clone(f.options.Columns), func(tag string) bool { return slices.Contains(f.options.Exclude, tag) })
	}
	return nil
}

func (f *feed) readAllTags(ctx context.Context, c *census) error {
	o := f.options
	o.rowsOnly, o.NoResume, o.Logger = true, true, nil
	source, err := OpenFile(f.again, o, State{})
	if err != nil {
		return err
	}
	defer source.Close()
	for {
		b, err := source.Next(ctx)
		if err != nil {
			return ctx.Err() // an error in the file is reported when the main pass gets there
		}
		if _, err := c.add(b, 0); err != nil {
			return err
		}
	}
}

func (f *feed) takeTags(detection *decode.Detection, c *census) error {
	tags, facts, err := c.survey.Tags(f.options.Exclude)
	if err != nil {
		return err
	}
	return f.setTags(detection, tags, facts)
}

func (f *feed) setTags(detection *decode.Detection, tags []string, facts []decode.Fact) error {
	if len(tags) == 0 {
		return errors.New("no tag is left to use")
	}
	if dim := f.options.Dim; dim != 0 && dim != len(tags) {
		return fmt.Errorf("there are %d tags, but the dimension is %d", len(tags), dim)
	}
	layout := *detection.Layout
	layout.Tags = tags
	detection.Layout, detection.Warnings = &layout, append(detection.Warnings, decode.LookAlikes(tags)...)
	for i, fact := range detection.Facts {
		if fact.Name == "using" {
			detection.Facts[i].Name = "readings"
		}
	}
	detection.Facts = slices.Concat(detection.Facts, []decode.Fact{{Name: "using", Value: decode.List(tags)}}, facts)
	return nil
}

// count holds a block back for the census.
func (f *feed) count(ctx context.Context, b *Block) error {
	b.decode(f.decoder, false)
	f.census.held = append(f.census.held, b)
	enough, err := f.census.add(b, f.options.Dim)
	if err != nil || !enough {
		f.remind()
		return err
	}
	return f.endCensus(ctx)
}

func (f *feed) endCensus(ctx context.Context) error {
	c := f.census
	f.census = nil
	f.stopReminding()
	// Without a single reading there are no features yet, and only refusals to pass on.
	var schema *Schema
	if c.survey.Len() > 0 {
		if err := f.takeTags(&c.detection, c); err != nil {
			return err
		}
		schema = f.publish(c.detection)
		f.schema = schema
	} else if c.counter != nil && (c.records >= maxCensusRecords || c.bytes >= maxCensusBytes) {
		f.census = &census{detection: c.detection, counter: c.counter}
	}
	for _, b := range c.held {
		b.schema = schema
		b.decoded <- struct{}{}
		if err := send(ctx, f.ordered, b); err != nil {
			return err
		}
	}
	return nil
}
