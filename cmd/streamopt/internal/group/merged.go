package group

import (
	"encoding/json"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Merged is the group's state at one merge. It is stored as a checkpoint whose
// model is the ledger; its iterate is nil until there is a sample.
type Merged struct {
	checkpoint.Checkpoint
	Ledger Ledger
	// history is the stored online.Merger, or empty after a release that kept none.
	history []byte
}

// mergedSource is the source section of a merged state. The history lies here
// because every release ignores the fields of this section that it does not know.
type mergedSource struct {
	ingest.State
	History []byte `json:"merger,omitempty"`
}

// Ledger holds an entry for each partition that has reported.
type Ledger map[int32]Entry

// Entry is a partition's part in a merge.
type Entry struct {
	Position
	// Weight is how much the partition counts, in samples.
	Weight float64 `json:"weight"`
}

// Offsets returns the next offset to read in each partition.
func (l Ledger) Offsets() kafkaconn.Offsets {
	offsets := make(kafkaconn.Offsets, len(l))
	for partition, entry := range l {
		offsets[partition] = entry.Offset
	}
	return offsets
}

// Shares returns each partition's part of the whole weight.
func (l Ledger) Shares() map[int32]float64 {
	total := 0.0
	for _, entry := range l {
		total += entry.Weight
	}
	shares := make(map[int32]float64, len(l))
	for partition, entry := range l {
		if entry.Weight > 0 {
			shares[partition] = entry.Weight / total
		}
	}
	return shares
}

// Reaches reports whether every partition has been read to the end of its span.
func (l Ledger) Reaches(spans map[int32]kafkaconn.Span) bool {
	for partition, span := range spans {
		if entry, reported := l[partition]; !reported || entry.Offset < span.End {
			return false
		}
	}
	return true
}

// encode fills in the checkpoint's Source and Model, and returns it as stored.
func (m *Merged) encode(topic string) (_ []byte, err error) {
	m.Source, err = json.Marshal(mergedSource{ingest.State{Topic: topic, Offsets: m.Ledger.Offsets()}, m.history})
	if err != nil {
		return nil, err
	}
	m.Model, err = json.Marshal(m.Ledger)
	if err != nil {
		return nil, err
	}
	return encode(&m.Checkpoint)
}

func decodeMerged(data []byte) (*Merged, error) {
	c, err := checkpoint.Decode(data)
	if err != nil {
		return nil, err
	}
	var source mergedSource
	if err := json.Unmarshal(c.Source, &source); err != nil {
		return nil, err
	}
	m := &Merged{Checkpoint: *c, history: source.History}
	return m, json.Unmarshal(c.Model, &m.Ledger)
}
