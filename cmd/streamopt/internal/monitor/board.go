// Package monitor holds what a running daemon says about itself. The daemon
// writes to a Board once per block, epoch or publication; the dashboard, the
// metrics and the readiness check, which --http serves, read Snapshots of it.
package monitor

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

const (
	keptRefusals   = 20
	maxRefusalText = 400
)

// Info is what does not change while the daemon runs. Everything in it is
// shown to whoever can reach the dashboard, so it must hold no secret.
type Info struct {
	Name      string          `json:"name"`
	Problem   iterate.Problem `json:"problem"`
	Algorithm string          `json:"algorithm"`
	// Source and Sink are for people: "topic sensors", "standard output".
	Source  string `json:"source"`
	Sink    string `json:"sink"`
	Version string `json:"version"`
}

// Refusal is a record that could not be used.
type Refusal struct {
	Time time.Time `json:"time"`
	// Reason becomes a metric's label, so it comes from a small fixed set.
	Reason  string `json:"reason"`
	Place   string `json:"place"`
	Message string `json:"message"`
}

// Board collects a daemon's state. It is safe for concurrent use, its methods
// never wait for a reader, and its memory is bounded.
type Board struct {
	info    Info
	now     func() time.Time
	started time.Time

	mu         sync.Mutex
	phase      Phase
	accepted   uint64
	throughput meter
	progressed time.Time
	refused    map[string]uint64
	refusals   []Refusal
	buffer     int
	epoch      online.Epoch
	lag        func() map[int32]int64
	lagSince   time.Time
	parts      [partCount]partState
	latest     *iterate.Iterate
	history    history
	saved      time.Time
	published  time.Time
	iterates   uint64
}

// NewBoard returns the board of a daemon that is Starting.
func NewBoard(info Info) *Board {
	return newBoard(info, time.Now)
}

func newBoard(info Info, now func() time.Time) *Board {
	return &Board{info: info, now: now, started: now(), phase: Starting, refused: map[string]uint64{}}
}

// SetPhase records where the daemon is in its life. Only Running is ready.
func (b *Board) SetPhase(phase Phase) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.phase = phase
}

// Progress records that a block was consumed, and how many of its samples
// were accepted. Call it for a block without samples too: it shows that the
// source is moving.
func (b *Board) Progress(accepted int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.progressed = b.now()
	b.accepted += uint64(accepted)
	b.throughput.add(b.progressed, accepted)
}

// Refuse counts a refused record and keeps it among the latest few.
func (b *Board) Refuse(reason, place, message string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refused[reason]++
	if len(b.refusals) == keptRefusals {
		b.refusals = slices.Delete(b.refusals, 0, 1)
	}
	b.refusals = append(b.refusals, Refusal{b.now(), reason, shorten(place), shorten(message)})
}

func shorten(text string) string {
	if len(text) <= maxRefusalText {
		return text
	}
	return strings.ToValidUTF8(text[:maxRefusalText], "") + "…"
}

// SetBuffer records the cap on the batch size, which can depend on the data.
func (b *Board) SetBuffer(samples int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.buffer = samples
}

// SetEpoch records the latest epoch. Once per block is often enough.
func (b *Board) SetEpoch(epoch online.Epoch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.epoch = epoch
}

// TrackLag registers a function that returns, for each partition that this
// instance owns, the number of records not yet consumed. It is called from
// other goroutines, must not wait for the network, and returns a map that it
// does not change afterwards. A file source registers none.
func (b *Board) TrackLag(lag func() map[int32]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lag = lag
}

// Restored shows the iterate of the checkpoint that the daemon resumed from.
func (b *Board) Restored(it *iterate.Iterate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.latest = it
}

// Followed shows an iterate that another instance of the group published.
func (b *Board) Followed(it *iterate.Iterate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.latest, b.published = it, b.now()
	b.history.add(newPoint(b.published, it))
}

// Saved records that a checkpoint was written.
func (b *Board) Saved() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.saved = b.now()
}

// Published records that the sink took an iterate, which nobody may change
// afterwards.
func (b *Board) Published(it *iterate.Iterate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.latest = it
	b.published = b.now()
	b.iterates++
	b.history.add(newPoint(b.published, it))
}

// Snapshot is a copy of a Board at one moment.
type Snapshot struct {
	Info
	Now     time.Time `json:"now"`
	Started time.Time `json:"started"`
	Phase   Phase     `json:"phase"`
	// Troubles says why the daemon is not ready; it is empty when it is.
	Troubles []Trouble `json:"troubles"`

	// Accepted, Refused and Iterates count from the start of this process.
	Accepted uint64            `json:"accepted"`
	Refused  map[string]uint64 `json:"refused"`
	Iterates uint64            `json:"iterates"`
	// Rate is in samples a second, over the last few seconds.
	Rate     float64   `json:"rate"`
	Refusals []Refusal `json:"refusals"`
	// Buffer is the cap on the batch size, in samples.
	Buffer int `json:"buffer"`
	// Epoch stays out of JSON, which cannot hold an infinite β.
	Epoch online.Epoch `json:"-"`
	// Lag has an entry per partition owned; it is nil for a file source.
	Lag map[int32]int64 `json:"lag"`

	// Saved and Published are zero until this process has done so, or seen its group publish.
	Saved     time.Time        `json:"saved,omitzero"`
	Published time.Time        `json:"published,omitzero"`
	History   []Point          `json:"history"`
	Latest    *iterate.Iterate `json:"-"`
}

// Snapshot returns the daemon's state now.
func (b *Board) Snapshot() Snapshot {
	lag, probed := b.poll()

	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.now()
	return Snapshot{
		Info:      b.info,
		Now:       now,
		Started:   b.started,
		Phase:     b.phase,
		Troubles:  b.troubles(now, lag, probed),
		Accepted:  b.accepted,
		Refused:   maps.Clone(b.refused),
		Iterates:  b.iterates,
		Rate:      b.throughput.rate(now, b.started),
		Refusals:  slices.Clone(b.refusals),
		Buffer:    b.buffer,
		Epoch:     b.epoch,
		Lag:       lag,
		Saved:     b.saved,
		Published: b.published,
		History:   slices.Clone(b.history),
		Latest:    b.latest,
	}
}

// poll calls the registered functions outside the lock, so that they may take
// locks under which the daemon writes to the board.
func (b *Board) poll() (lag map[int32]int64, probed [partCount]error) {
	b.mu.Lock()
	trackLag, parts := b.lag, b.parts
	b.mu.Unlock()

	if trackLag != nil {
		lag = trackLag()
	}
	for part, state := range parts {
		if state.probe != nil {
			probed[part] = state.probe()
		}
	}
	return lag, probed
}
