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
	// By names the fields that make a fleet's keys; it is empty for one model.
	By string `json:"by"`
	// Scoring is set when the daemon judges its samples.
	Scoring bool `json:"scoring"`
	// Served is set when the board can be looked at. Otherwise it holds nothing for each key.
	Served bool `json:"-"`
}

// Refusal is a record that could not be used.
type Refusal struct {
	Time time.Time `json:"time"`
	// Reason becomes a metric's label, so it comes from a small fixed set.
	Reason  string `json:"reason"`
	Place   string `json:"place"`
	Message string `json:"message"`
}

// Snapshot is a copy of a Board at one moment.
type Snapshot struct {
	Info
	Now     time.Time `json:"now"`
	Started time.Time `json:"started"`
	Phase   Phase     `json:"phase"`
	// Troubles says why the daemon is not ready; it is empty when it is.
	Troubles []Trouble `json:"troubles"`

	// Accepted, Refused, SetAside and Iterates count from the start of this process.
	Accepted uint64            `json:"accepted"`
	Refused  map[string]uint64 `json:"refused"`
	SetAside map[string]uint64 `json:"set_aside"`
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
	Saved     time.Time `json:"saved,omitzero"`
	Published time.Time `json:"published,omitzero"`
	// History and Latest follow the model. In a fleet they follow the Featured key;
	// without one, History has the mean of all, and Latest is nil.
	Featured string           `json:"featured"`
	History  history          `json:"history"`
	Latest   *iterate.Iterate `json:"-"`

	Fleet  FleetCounts `json:"fleet"`
	Alarms AlarmCounts `json:"alarms"`
}

// Board collects a daemon's state. It is safe for concurrent use, its methods
// never wait for a reader, and its memory is bounded, apart from an entry
// for each key of a fleet that is served.
type Board struct {
	probe func() Probe
	now   func() time.Time

	mu sync.Mutex
	// state lacks what Snapshot works out: Now, Troubles, Rate, Lag, the open
	// alarms and the recent peaks.
	state      Snapshot
	throughput meter
	attempts   map[Part]attempt
	// progressed is the time of the last block, and lagSince when records began to wait.
	progressed, lagSince time.Time
	fleet                fleet
	alarms               alarms
}

// NewBoard returns the board of a daemon that is Starting. Once it is past that,
// every Snapshot calls probe, which must not wait for the network.
func NewBoard(info Info, probe func() Probe) *Board {
	return &Board{
		probe: probe, now: time.Now, attempts: map[Part]attempt{},
		state:  Snapshot{Info: info, Started: time.Now(), Phase: Starting, Refused: map[string]uint64{}, SetAside: map[string]uint64{}},
		fleet:  fleet{members: map[string]*member{}, perShard: map[int32]int{}},
		alarms: alarms{open: map[alarmID]*shownAlarm{}},
	}
}

// SetPhase records where the daemon is in its life. Only Running is ready.
func (b *Board) SetPhase(phase Phase) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Phase = phase
}

// Progress records that a block was consumed, and how many of its samples
// were accepted. Call it for a block without samples too: it shows that the
// source is moving.
func (b *Board) Progress(accepted int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.progressed = b.now()
	b.state.Accepted += uint64(accepted)
	b.throughput.add(b.progressed, accepted)
}

// Refuse counts a refused record and keeps it among the latest few.
func (b *Board) Refuse(reason, place, message string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Refused[reason]++
	b.state.Refusals = appendWithin(b.state.Refusals, Refusal{b.now(), reason, shorten(place), shorten(message)}, keptRefusals)
}

// SetAside counts what a source set aside between two readings of its totals.
func (b *Board) SetAside(before, after iterate.SetAside) {
	if before == after {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for reason, added := range map[string]uint64{
		"filtered":     growth(before.Filtered, after.Filtered),
		"late":         growth(before.Late, after.Late),
		"repeated":     growth(before.Repeated, after.Repeated),
		"unknown_tags": growth(before.UnknownTags, after.UnknownTags),
	} {
		if added > 0 {
			b.state.SetAside[reason] += added
		}
	}
}

// growth is how much a count has risen; 0 if it began afresh.
func growth(before, after uint64) uint64 { return after - min(before, after) }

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
	b.state.Buffer = samples
}

// SetEpoch records the latest epoch. Once per block is often enough.
func (b *Board) SetEpoch(epoch online.Epoch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Epoch = epoch
}

// Restored shows the iterates of the checkpoint that the daemon resumed from.
func (b *Board) Restored(iterates ...*iterate.Iterate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, it := range iterates {
		if it == nil || it.Key == "" {
			b.state.Latest = it
		} else if m := b.member(it.Key); m != nil {
			m.update(it)
		}
	}
}

// Saved records that a checkpoint was written.
func (b *Board) Saved() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.state.Saved = b.now()
}

// Published records that the sink took an iterate, or a batch of a fleet's.
// Nobody may change them afterwards.
func (b *Board) Published(iterates ...*iterate.Iterate) { b.show(iterates, len(iterates)) }

// Followed shows iterates that another member of the group published.
func (b *Board) Followed(iterates ...*iterate.Iterate) { b.show(iterates, 0) }

func (b *Board) show(iterates []*iterate.Iterate, publishedHere int) {
	if len(iterates) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.now()
	b.state.Published = now
	b.state.Iterates += uint64(publishedHere)
	if iterates[0].Key != "" {
		b.showFleet(now, iterates)
		return
	}
	for _, it := range iterates {
		b.state.Latest = it
		b.state.History.add(newPoint(now, it), keptPoints)
	}
}

// Snapshot returns the daemon's state now.
func (b *Board) Snapshot() Snapshot {
	b.mu.Lock()
	phase := b.state.Phase
	b.mu.Unlock()
	var probed Probe
	if phase != Starting {
		probed = b.probe() // outside the lock, since it may take locks under which the daemon writes to the board
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.state
	s.Refused, s.Refusals, s.History = maps.Clone(s.Refused), slices.Clone(s.Refusals), slices.Clone(s.History)
	s.SetAside = maps.Clone(s.SetAside)
	s.Now, s.Lag = b.now(), probed.Lag
	s.Troubles, s.Rate = b.troubles(&s, probed), b.throughput.rate(s.Now, s.Started)
	s.Fleet.Movement = b.fleet.movement.at(s.Now)
	s.Alarms.Open, s.Alarms.Level = len(b.alarms.open), b.alarms.peak.at(s.Now)
	return s
}
