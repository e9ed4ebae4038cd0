package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/problem"
)

const (
	// The log takes this many refusals at once, and then one an interval.
	refusalBurst    = 10
	refusalInterval = 10 * time.Second

	// Dead letters wait for the next snapshot, up to these bounds.
	maxLetters     = 1000
	maxLetterBytes = 4 << 20
)

// refusals applies --on-bad-record to one worker's records.
type refusals struct {
	policy config.BadRecordPolicy
	// origin names the source in dead letters; empty keeps none.
	origin string
	board  *monitor.Board
	log    *zap.Logger
	// Each reason has its own limit, so that a flood hides no other fault.
	limiters map[ingest.Reason]*rate.Limiter

	first    string
	unlogged int
	letters  []kafkaconn.DeadLetter
	bytes    int
	kept     *ingest.Place
}

func newRefusals(c *config.Run, board *monitor.Board, log *zap.Logger) *refusals {
	r := &refusals{policy: c.OnBadRecord, board: board, log: log, limiters: map[ingest.Reason]*rate.Limiter{}}
	if c.DeadLetterTopic != "" {
		r.origin = describeSource(c)
	}
	return r
}

// refuse returns an error if the run must stop before the record.
func (r *refusals) refuse(record *ingest.Record, refusal *ingest.Refusal) error {
	place, reason := record.Place.String(), string(refusal.Reason)
	if r.policy == config.FailOnBadRecord {
		return fmt.Errorf("%s: %s (stopped before it, as --on-bad-record fail asks)", place, refusal.Message)
	}
	if r.first == "" {
		r.first = place + ": " + refusal.Message
	}
	r.board.Refuse(reason, place, refusal.Message)
	if r.mayLog(refusal.Reason) {
		r.logUnlogged()
		r.log.Warn("skipped a record", zap.String("place", place), zap.String("reason", reason), zap.String("cause", refusal.Message))
	} else {
		r.unlogged++
	}
	// A record is kept once, however many of its samples are refused.
	if r.origin != "" && (r.kept == nil || *r.kept != record.Place) {
		r.kept = new(record.Place)
		r.keep(record, kafkaconn.DeadLetter{Reason: reason, Error: refusal.Message, Source: r.origin + " " + place})
	}
	return nil
}

func (r *refusals) mayLog(reason ingest.Reason) bool {
	if r.limiters[reason] == nil {
		r.limiters[reason] = rate.NewLimiter(rate.Every(refusalInterval), refusalBurst)
	}
	return r.limiters[reason].Allow()
}

// keep copies the record into the letter, since its block is recycled.
func (r *refusals) keep(record *ingest.Record, letter kafkaconn.DeadLetter) {
	letter.Key, letter.Value = bytes.Clone(record.Key), bytes.Clone(record.Value)
	r.bytes += len(letter.Key) + len(letter.Value)
	for _, header := range record.Headers() {
		letter.Headers = append(letter.Headers, kafkaconn.Header{Key: header.Key, Value: bytes.Clone(header.Value)})
		r.bytes += len(header.Key) + len(header.Value)
	}
	r.letters = append(r.letters, letter)
}

func (r *refusals) full() bool { return len(r.letters) >= maxLetters || r.bytes >= maxLetterBytes }

func (r *refusals) take() []kafkaconn.DeadLetter {
	letters := r.letters
	r.letters, r.bytes = nil, 0
	return letters
}

func (r *refusals) logUnlogged() {
	if r.unlogged > 0 {
		r.log.Warn("skipped more records, too many to log each", zap.Int("count", r.unlogged))
		r.unlogged = 0
	}
}

// modelRefusal describes a sample that decodes but that the model cannot use.
func modelRefusal(err error) *ingest.Refusal {
	refusal := &ingest.Refusal{Reason: "bad_value", Message: err.Error()}
	switch {
	case errors.Is(err, problem.ErrShape):
		refusal.Reason = ingest.WrongLength
	case errors.Is(err, problem.ErrMatrix):
		refusal.Reason = "bad_matrix"
	}
	return refusal
}
