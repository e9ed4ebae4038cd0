package monitor

import (
	"maps"
	"math"
	"slices"
	"time"
)

const (
	// keptAlarms is how many alarms are remembered after their end.
	keptAlarms = 200
	// shownSensors is how many of the sensors to blame are kept with an alarm.
	shownSensors = 3
	// levelSpacing is the span of one point in a chart of scores.
	levelSpacing = 500 * time.Millisecond
)

// Score is the judgement of one sample.
type Score struct {
	// Key is empty outside a fleet.
	Key string
	// Level is the statistic over its limit, so above 1 is too much. It is 0
	// while the model warms up.
	Level   float64
	Anomaly bool
}

// Outcome says how an alarm ended. It becomes a metric's label.
type Outcome string

// An alarm is Open until the samples are back to normal, or are accepted as the
// new normal, or its key is forgotten.
const (
	Open      Outcome = ""
	Recovered Outcome = "recovered"
	Accepted  Outcome = "accepted"
	Forgotten Outcome = "forgotten"
)

// Alarm is an alarm at its start or its end.
type Alarm struct {
	ID  string
	Key string
	// Shard is the partition's number in a group, and otherwise 0.
	Shard int32
	// Start is the data's own time, if it has one.
	Start time.Time
	// Samples is its length, and Peak its highest Level.
	Samples uint64
	Peak    float64
	Outcome Outcome
	Sensors []Sensor
}

// Sensor is a feature to blame for an alarm, with values in its own units.
type Sensor struct {
	Name                      string
	Share, Observed, Expected float64
}

// AlarmCounts sums up the scores and alarms since the start of this process.
type AlarmCounts struct {
	Scores    uint64 `json:"scores"`
	Anomalies uint64 `json:"anomalies"`
	Open      int    `json:"open"`
	Started   uint64 `json:"started"`
	Recovered uint64 `json:"recovered"`
	Accepted  uint64 `json:"accepted"`
	Forgotten uint64 `json:"forgotten"`
	// Level is the highest in the last one to two minutes.
	Level float64 `json:"-"`
}

// alarms is the part of a Board that only scoring uses.
type alarms struct {
	levels levels
	peak   recentPeak
	open   map[alarmID]*shownAlarm
	// ended is in the order of their ends.
	ended []*shownAlarm
}

type alarmID struct{ key, id string }

// A shownAlarm does not change once it is on the board.
type shownAlarm struct {
	Alarm
	// seen is when this process learned of the alarm.
	seen time.Time
}

// Scored records the scores of a block's samples.
func (b *Board) Scored(scores ...Score) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.now()
	highest := level{Time: now.UnixMilli()}
	for _, score := range scores {
		point := level{Time: highest.Time, Level: float32(min(score.Level, math.MaxFloat32)), Anomaly: score.Anomaly}
		if math.IsNaN(score.Level) {
			point.Level = 0
		}
		if m := b.member(score.Key); m != nil {
			m.levels.add(point, b.fleet.pointsFor(m, now))
			m.row.Level = m.levels[len(m.levels)-1].Level
		}
		highest.absorb(point)
		if score.Anomaly {
			b.state.Alarms.Anomalies++
		}
	}
	if len(scores) > 0 {
		b.state.Alarms.Scores += uint64(len(scores))
		b.alarms.levels.add(highest, keptPoints)
		b.alarms.peak.add(now, float64(highest.Level))
	}
}

// Alarmed records that an alarm has started or, if it has an outcome, ended.
func (b *Board) Alarmed(alarm Alarm) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch alarm.Outcome {
	case Open:
		b.state.Alarms.Started++
	case Recovered:
		b.state.Alarms.Recovered++
	case Accepted:
		b.state.Alarms.Accepted++
	case Forgotten:
		b.state.Alarms.Forgotten++
	}
	b.showAlarm(alarm)
}

// Resumed shows an alarm that was open in the checkpoint that the daemon resumed from.
func (b *Board) Resumed(alarm Alarm) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.showAlarm(alarm)
}

// Revoked stops showing the open alarms and the count of keys of a partition
// that has gone to another member of the group.
func (b *Board) Revoked(shard int32) {
	b.SetKeys(shard, 0)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dropAlarms(func(alarm *shownAlarm) bool { return alarm.Shard == shard })
}

func (b *Board) showAlarm(alarm Alarm) {
	if alarm.Key != "" && !b.state.Served {
		return
	}
	alarm.Sensors = slices.Clone(alarm.Sensors[:min(len(alarm.Sensors), shownSensors)])
	shown, id := &shownAlarm{alarm, b.now()}, alarmID{alarm.Key, alarm.ID}
	opened := 0
	if earlier := b.alarms.open[id]; earlier != nil {
		shown.seen, opened = earlier.seen, -1
	}
	if alarm.Outcome == Open {
		b.alarms.open[id] = shown
		opened++
	} else {
		delete(b.alarms.open, id)
		b.alarms.ended = appendWithin(b.alarms.ended, shown, keptAlarms)
	}
	if opened != 0 { // the end of a forgotten key's alarm must not bring the key back
		if m := b.member(alarm.Key); m != nil {
			m.alarms += opened
		}
	}
}

// dropAlarms removes open alarms whose end this process will not see.
func (b *Board) dropAlarms(gone func(*shownAlarm) bool) {
	maps.DeleteFunc(b.alarms.open, func(_ alarmID, alarm *shownAlarm) bool {
		if !gone(alarm) {
			return false
		}
		if m := b.fleet.members[alarm.Key]; m != nil {
			m.alarms--
		}
		return true
	})
}

// A level is the worst of the scores in a span of levelSpacing.
type level struct {
	// Time is in milliseconds since the Unix epoch.
	Time    int64   `json:"time"`
	Level   float32 `json:"level"`
	Anomaly bool    `json:"anomaly,omitempty"`
}

func (l *level) absorb(other level) {
	l.Level, l.Anomaly = max(l.Level, other.Level), l.Anomaly || other.Anomaly
}

// levels holds the latest points of a chart of scores, oldest first.
type levels []level

func (l *levels) add(point level, limit int) {
	if n := len(*l); n > 0 && point.Time-(*l)[n-1].Time < levelSpacing.Milliseconds() {
		(*l)[n-1].absorb(point)
		return
	}
	*l = appendWithin(*l, point, limit)
}
