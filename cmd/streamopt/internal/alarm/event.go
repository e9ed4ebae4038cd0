package alarm

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// An alarm ends after quietSamples without an anomaly, so that a fault near the
// threshold makes one alarm and not many. One that is being accepted waits for
// settlingSamples, since a model that is half way there misses it now and then.
const quietSamples, settlingSamples = 30, 2 * delay

// An Event tells that an alarm has started or ended, as docs/reference/scores.md describes it.
type Event struct {
	Kind Kind `json:"event"`
	// ID is the same at the start and the end, and when the samples are read again.
	ID   string `json:"id"`
	Name string `json:"name"`
	Key  string `json:"key,omitempty"`
	// Time is that of First at the start, and that of Last at the end.
	Time time.Time `json:"time,omitzero"`
	// First and Last are the alarm's first and last anomalies, and Samples counts from one to the other.
	First   Moment `json:"first"`
	Last    Moment `json:"last,omitzero"`
	Samples uint64 `json:"samples"`
	// Peak is the highest level so far, and Sensors describes the sample that had it.
	Peak    float64  `json:"peak"`
	Outcome Outcome  `json:"outcome,omitempty"`
	Sensors []Sensor `json:"sensors"`
}

// Kind tells the two events of an alarm apart.
type Kind string

// The kinds of Event.
const (
	Start Kind = "start"
	End   Kind = "end"
)

// Outcome says how an alarm ended.
type Outcome string

// The samples are back to normal, or have been learned as the new normal, or their model has been dropped.
const (
	Recovered Outcome = "recovered"
	Accepted  Outcome = "accepted"
	Forgotten Outcome = "forgotten"
)

// A Moment is a sample's place, and its own time if it has one.
type Moment struct {
	scoring.Place
	Time time.Time `json:"time,omitzero"`
}

// A Sensor is a feature to blame, with values in its own units. For Karcher it
// is a channel, and the values are its variance.
type Sensor struct {
	iterate.Contributor
	Observed float64 `json:"observed"`
	Expected float64 `json:"expected"`
}

// An episode is an alarm that has not ended.
type episode struct {
	// event is kept up to date, except for its Kind, Time, Samples and Outcome.
	event Event
	// first and last number the first and the latest anomaly among the monitor's samples.
	first, last, anomalies uint64
}

func (e *episode) length() uint64 { return e.last - e.first + 1 }

func (e *episode) tell(outcome Outcome) *Event {
	event := e.event
	event.Samples, event.Outcome, event.Sensors = e.length(), outcome, slices.Clone(event.Sensors)
	if outcome == "" {
		event.Kind, event.Time, event.Last = Start, event.First.Time, Moment{}
	} else {
		event.Kind, event.Time = End, event.Last.Time
	}
	return &event
}

func (m *Monitor) accepting() bool { return m.open != nil && m.open.length() > m.options.Hold }

// follow starts, extends or ends an alarm.
func (m *Monitor) follow(item *ingest.Item, s score) (event *Event) {
	if !s.anomaly() {
		switch {
		case m.accepting() && m.samples-m.open.last >= settlingSamples:
			return m.end(Accepted)
		case m.open != nil && !m.accepting() && m.samples-m.open.last >= quietSamples:
			return m.end(Recovered)
		default:
			return nil
		}
	}
	now := Moment{scoring.PlaceOf(item), scoring.TimeOf(item)}
	if m.open == nil {
		m.open = &episode{first: m.samples, event: Event{Name: m.options.Name, Key: item.Key, First: now}}
		if item.Key != "" {
			m.open.event.Name += "/" + item.Key
		}
		m.open.event.ID = identify(m.open.event.Name, item)
	}
	e := m.open
	e.last, e.event.Last = m.samples, now
	e.anomalies++
	if s.level > e.event.Peak {
		e.event.Peak, e.event.Sensors = s.level, m.sensors()
	}
	if e.anomalies == 1 {
		return e.tell("")
	}
	return nil
}

func (m *Monitor) end(outcome Outcome) *Event {
	event := m.open.tell(outcome)
	m.open = nil
	return event
}

// identify names an alarm after its model and its first sample.
func identify(name string, item *ingest.Item) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %s %d %d", name, item.Record.Place, item.Index, scoring.TimeOf(item).UnixMilli()))
	return hex.EncodeToString(sum[:8])
}

// InAlarm reports whether an alarm has started and not ended.
func (m *Monitor) InAlarm() bool { return m.open != nil }

// Open describes that alarm, as a Start with its length and peak so far.
func (m *Monitor) Open() *Event { return m.open.tell("") }

// Forget ends that alarm, for a monitor that is about to be dropped.
func (m *Monitor) Forget() *Event { return m.end(Forgotten) }
