package fleetstore

import (
	"math/bits"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/internal/codec"
)

// A segment is deleted, and its live records written again, once half of them
// have been superseded. So a topic holds at most twice the fleet, and a change is
// written at most twice on average. Small segments are joined, to keep the manifest short.
const (
	segmentBytes      = 4 << 20
	smallSegmentBytes = 256 << 10
	maxSmallSegments  = 32

	manifestVersion = 1
)

// A liveSet has a bit for each record of a segment, set while that is its key's present one.
type liveSet []byte

func (l liveSet) holds(i int) bool { return l[i/8]&(1<<(i%8)) != 0 }
func (l liveSet) remove(i int)     { l[i/8] &^= 1 << (i % 8) }

func (l liveSet) count() (n int) {
	for _, b := range l {
		n += bits.OnesCount8(b)
	}
	return n
}

// A listing is what a manifest says of a segment.
type listing struct {
	name string
	liveSet
}

type manifest struct {
	checkpoint []byte
	segments   []listing
}

func (m *manifest) pass(c *codec.Codec) error {
	if err := c.Version(manifestVersion); err != nil {
		return err
	}
	c.Bytes(&m.checkpoint)
	codec.List(c, &m.segments, func(l *listing) {
		c.String(&l.name)
		c.Bytes((*[]byte)(&l.liveSet))
	})
	return nil
}

func (m *manifest) encode() []byte {
	c := codec.NewWriter(nil)
	_ = m.pass(c) // only a reader can meet another version
	return c.Encoded()
}

func (m *manifest) decode(data []byte) error {
	c := codec.NewReader(data)
	if err := m.pass(c); err != nil {
		return err
	}
	return c.Finish()
}

type segment struct {
	listing
	records []engine.Record
	// size is the length of the encoded records.
	size int
}

func newSegment(name string, records []engine.Record) *segment {
	s := &segment{listing: listing{name, make(liveSet, (len(records)+7)/8)}, records: records}
	for i, r := range records {
		s.liveSet[i/8] |= 1 << (i % 8)
		s.size += encodedSize(r)
	}
	return s
}

func encodedSize(r engine.Record) int { return 3*8 + len(r.Key) + len(r.Summary) + len(r.State) }

// cutSegments cuts records into runs of about segmentBytes.
func cutSegments(records []engine.Record) (runs [][]engine.Record) {
	start, size := 0, 0
	for i, r := range records {
		if size += encodedSize(r); size >= segmentBytes || i == len(records)-1 {
			runs, start, size = append(runs, records[start:i+1]), i+1, 0
		}
	}
	return runs
}

func (s *segment) live(set liveSet) (records []engine.Record) {
	for i, r := range s.records {
		if set.holds(i) {
			records = append(records, r)
		}
	}
	return records
}

func (s *segment) pass(c *codec.Codec) {
	codec.List(c, &s.records, func(r *engine.Record) {
		c.String(&r.Key)
		c.Bytes(&r.Summary)
		c.Bytes(&r.State)
	})
}

func (s *segment) encode() []byte {
	c := codec.NewWriter(make([]byte, 0, 8+s.size))
	s.pass(c)
	return c.Encoded()
}

// decode leaves the records sharing memory with data.
func (s *segment) decode(data []byte) error {
	c := codec.NewReader(data)
	s.pass(c)
	c.Require(len(s.liveSet) == (len(s.records)+7)/8)
	s.size = len(data)
	return c.Finish()
}
