package engine

import (
	"bytes"
	"errors"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/problem"
)

// Dead letters wait for the next snapshot, unless they reach one of these bounds.
const (
	maxWaitingLetters     = 1000
	maxWaitingLetterBytes = 4 << 20
)

// A Refusal is a sample that could not be used. Under StopAtRefusal it is Step's error.
type Refusal struct { //nolint:errname // it is an outcome first, and an error for convenience
	Place   ingest.Place
	Reason  ingest.Reason
	Message string
}

func (r Refusal) Error() string { return r.Place.String() + ": " + r.Message }

// A Letter is a copy of a refused record.
type Letter struct {
	Refusal    Refusal
	Key, Value []byte
	Headers    []ingest.RecordHeader
}

type refusals struct {
	first   error
	letters []Letter
	bytes   int
	// kept is the place of the last record that became a letter.
	kept *ingest.Place
}

func (s *Shard) refuse(record *ingest.Record, reason ingest.Reason, message string) error {
	refusal, r := Refusal{record.Place, reason, message}, &s.refusals
	if s.options.StopAtRefusal {
		return refusal
	}
	s.state.Rejected++
	s.step.Refusals = append(s.step.Refusals, refusal)
	if r.first == nil {
		r.first = refusal
	}
	// A record is kept once, however many of its samples are refused.
	if s.options.KeepRefused && (r.kept == nil || *r.kept != record.Place) {
		r.keep(record, refusal)
	}
	return nil
}

// keep copies the record, since its block is recycled.
func (r *refusals) keep(record *ingest.Record, refusal Refusal) {
	letter := Letter{Refusal: refusal, Key: bytes.Clone(record.Key), Value: bytes.Clone(record.Value)}
	if letter.Value == nil { // a sample made of several records has none, and its letter is no tombstone
		letter.Value = []byte{}
	}
	r.bytes += len(letter.Key) + len(letter.Value)
	for _, header := range record.Headers() {
		letter.Headers = append(letter.Headers, ingest.RecordHeader{Key: header.Key, Value: bytes.Clone(header.Value)})
		r.bytes += len(header.Key) + len(header.Value)
	}
	r.letters, r.kept = append(r.letters, letter), new(record.Place)
}

func (r *refusals) full() bool {
	return len(r.letters) >= maxWaitingLetters || r.bytes >= maxWaitingLetterBytes
}

func (s *Shard) queueLetters() {
	if r := &s.refusals; len(r.letters) > 0 {
		s.outbox.queue = append(s.outbox.queue, &DeadLetters{r.letters})
		r.letters, r.bytes = nil, 0
	}
}

// reasonOf classifies a sample that decodes but that the model cannot use.
func reasonOf(err error) ingest.Reason {
	switch {
	case errors.Is(err, problem.ErrShape):
		return ingest.WrongLength
	case errors.Is(err, problem.ErrMatrix):
		return "bad_matrix"
	default:
		return "bad_value"
	}
}
