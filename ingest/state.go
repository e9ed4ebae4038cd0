package ingest

import (
	"hash/crc32"
	"maps"
)

// State is all that a Source needs to carry on after a given item. It is
// stored as JSON. The zero State starts afresh.
type State struct {
	// Schema is nil until the first records have settled it.
	Schema *Schema `json:"schema,omitempty"`

	// File is set for a file or a pipe.
	File *FilePosition `json:"file,omitempty"`

	// Topic and TopicID say which Kafka topic the offsets belong to.
	Topic   string `json:"topic,omitempty"`
	TopicID string `json:"topic_id,omitempty"`
	// Offsets holds, per partition, the next offset to read.
	Offsets map[int32]int64 `json:"offsets,omitempty"`
	// Done counts, per partition, the items already taken from the record at
	// that offset.
	Done map[int32]int `json:"done,omitempty"`
	// Epochs lets a restart notice that a partition's log was cut and has grown
	// again. A partition that is not in it is taken on trust until its next record.
	Epochs map[int32]LeaderEpoch `json:"epochs,omitempty"`

	// Open is nil unless some samples wait for more readings. Options.NoResume leaves it so.
	Open *OpenSamples `json:"open,omitempty"`
	// Counts covers the whole life of the state.
	Counts Counts `json:"counts,omitzero"`
}

// Counts tallies the input that gave no item of its own, yet was not refused.
type Counts struct {
	// Filtered counts the samples and readings that Options.Where left out.
	Filtered uint64 `json:"filtered,omitempty"`
	// Late counts those that came after their window had closed.
	Late uint64 `json:"late,omitempty"`
	// Repeated counts the further readings of a feature in one sample, which are averaged.
	Repeated uint64 `json:"repeated,omitempty"`
	// UnknownTags counts the readings of tags that are not features.
	UnknownTags uint64 `json:"unknown_tags,omitempty"`
}

// Plus returns the sum of two tallies.
func (c Counts) Plus(other Counts) Counts {
	return Counts{c.Filtered + other.Filtered, c.Late + other.Late, c.Repeated + other.Repeated, c.UnknownTags + other.UnknownTags}
}

// LeaderEpoch is the epoch of the Kafka leader that wrote the last record read
// before, or in part at, Offset. It counts only while the partition's entry in
// [State.Offsets] is Offset, so a program may move that by hand.
type LeaderEpoch struct {
	Offset int64 `json:"offset"`
	Epoch  int32 `json:"epoch"`
}

// FilePosition is a point between two items of a file.
type FilePosition struct {
	// Bytes counts the data before the next record, after decompression and
	// conversion to UTF-8, and Checksum is its CRC-32.
	Bytes    int64  `json:"bytes"`
	Checksum uint32 `json:"checksum"`
	// Line is the line or row at that point, from 1.
	Line int64 `json:"line"`
	// Done counts the items already taken from the record that ends there, if
	// some remain; Length is then the size of that record.
	Done   int `json:"done,omitempty"`
	Length int `json:"length,omitempty"`
	// Unchecked marks a position with no checksum: in a pipe, or with NoResume.
	Unchecked bool `json:"unchecked,omitempty"`
}

// after returns the position that follows data, given the line reached.
func (p FilePosition) after(data []byte, line int64) FilePosition {
	next := FilePosition{Bytes: p.Bytes + int64(len(data)), Line: line, Unchecked: p.Unchecked}
	if !p.Unchecked {
		next.Checksum = crc32.Update(p.Checksum, crc32.IEEETable, data)
	}
	return next
}

// inFile returns the state with which a file is read on from the given position.
func (s State) inFile(at FilePosition) State {
	return State{Schema: s.Schema, File: &at, Open: s.Open, Counts: s.Counts}
}

func (s State) clone() State {
	if s.File != nil {
		s.File = new(*s.File)
	}
	s.Offsets, s.Done, s.Epochs = maps.Clone(s.Offsets), maps.Clone(s.Done), maps.Clone(s.Epochs)
	return s
}

// advance moves the state past the first n items of b.
func (s *State) advance(b *Block, n int) {
	if n == 0 && len(b.Items) > 0 {
		return
	}
	if b.schema != nil {
		s.Schema = b.schema
	}
	at := b.cutAfter(n)
	s.Counts = at.counts
	switch {
	case b.closing:
	case s.File == nil:
		s.advanceOffsets(b, at)
	case at.record == len(b.records):
		*s.File = b.end
	default:
		*s.File = b.positionAt(at)
	}
}

// cutAfter returns the point after the first n items, or the block's end if those are all.
func (b *Block) cutAfter(n int) cut {
	switch {
	case n == len(b.Items):
		return cut{record: len(b.records), counts: b.counts}
	case len(b.cuts) > 0:
		return b.cuts[n-1]
	}
	item, at := &b.Items[n-1], cut{counts: b.counts}
	for &b.records[at.record] != item.Record {
		at.record++
	}
	at.rows = item.Index + 1
	return at
}

// positionAt covers a half-used record with the checksum too, so that a
// change to it is noticed.
func (b *Block) positionAt(at cut) FilePosition {
	if at.rows == 0 && at.record == 0 {
		return b.start
	}
	if at.rows == 0 {
		at.record--
		at.rows = b.records[at.record].items
	}
	record := &b.records[at.record]
	position := b.start.after(b.raw[:record.end], record.nextLine)
	if at.rows < record.items {
		position.Done, position.Length = at.rows, record.end-record.start
		position.Line = max(record.Place.Line, record.Place.Row)
	}
	return position
}

func (s *State) advanceOffsets(b *Block, to cut) {
	if id := string(b.span.topicID); id != s.TopicID {
		s.TopicID = id // the topic was created again
		clear(s.Offsets)
		clear(s.Done)
		clear(s.Epochs)
	}
	if to.record == len(b.records) {
		for _, end := range b.span.ends {
			s.moveTo(end)
		}
		return
	}
	for i := range b.records[:to.record+1] {
		record := &b.records[i]
		at := partitionPosition{record.Place.Partition, record.Place.Offset + 1, record.fetched.Epoch}
		switch {
		case i < to.record || to.rows == record.items:
			s.moveTo(at)
		case to.rows > 0: // it was cut in the middle
			at.offset--
			s.moveTo(at)
			s.Done[at.partition] = to.rows
		}
	}
}

func (s *State) moveTo(at partitionPosition) {
	s.Offsets[at.partition] = at.offset
	delete(s.Done, at.partition)
	if at.epoch < 0 {
		delete(s.Epochs, at.partition)
	} else {
		s.Epochs[at.partition] = LeaderEpoch{at.offset, at.epoch}
	}
}

// currentEpochs returns the epochs that go with the state's offsets.
func (s *State) currentEpochs() map[int32]int32 {
	epochs := map[int32]int32{}
	for partition, known := range s.Epochs {
		if offset, found := s.Offsets[partition]; found && offset == known.Offset {
			epochs[partition] = known.Epoch
		}
	}
	return epochs
}
