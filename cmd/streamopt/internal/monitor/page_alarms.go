package monitor

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"
)

const shownAlarms = 8

type alarmList struct {
	// Open counts all that are, of which Rows may not have every one.
	Open int `json:"open"`
	// Rows has the open alarms and then those that ended, each newest first.
	Rows []alarmRow `json:"rows"`
}

type alarmRow struct {
	Key string `json:"key"`
	// Start is the data's own time if it has one, and otherwise when the alarm was seen.
	Start   int64       `json:"start"`
	Seen    time.Time   `json:"seen"`
	Samples uint64      `json:"samples"`
	Peak    number      `json:"peak"`
	Outcome Outcome     `json:"outcome"`
	Sensors []sensorRow `json:"sensors"`
}

type sensorRow struct {
	Name     string `json:"name"`
	Share    number `json:"share"`
	Observed number `json:"observed"`
	Expected number `json:"expected"`
}

// A number is null in JSON unless it is finite.
type number float64

func (n number) MarshalJSON() ([]byte, error) {
	if x := float64(n); !math.IsNaN(x) && !math.IsInf(x, 0) {
		return strconv.AppendFloat(nil, x, 'g', -1, 64), nil
	}
	return []byte("null"), nil
}

// listAlarms lists one key's alarms, or with "" everyone's.
func (b *Board) listAlarms(key string) (list alarmList) {
	wanted := func(alarm *shownAlarm) bool { return key == "" || alarm.Key == key }
	open := func(yield func(*shownAlarm) bool) {
		for alarm := range scan(b, b.alarms.open) {
			if !wanted(alarm) {
				continue
			}
			list.Open++
			if !yield(alarm) {
				return
			}
		}
	}
	alarms := firstSorted(open, shownAlarms, func(x, y *shownAlarm) int {
		return cmp.Or(y.seen.Compare(x.seen), cmp.Compare(x.Key, y.Key), cmp.Compare(x.ID, y.ID))
	})

	b.mu.Lock()
	defer b.mu.Unlock()
	for _, alarm := range slices.Backward(b.alarms.ended) {
		if len(alarms) < shownAlarms && wanted(alarm) {
			alarms = append(alarms, alarm)
		}
	}
	for _, alarm := range alarms {
		list.Rows = append(list.Rows, alarm.row())
	}
	return list
}

func (a *shownAlarm) row() alarmRow {
	// A count of milliseconds, unlike RFC 3339, can hold whatever year the data claims.
	row := alarmRow{Key: a.Key, Start: a.seen.UnixMilli(), Seen: a.seen, Samples: a.Samples, Peak: number(a.Peak), Outcome: a.Outcome}
	if !a.Start.IsZero() {
		row.Start = a.Start.UnixMilli()
	}
	for _, s := range a.Sensors {
		row.Sensors = append(row.Sensors, sensorRow{shorten(s.Name), number(s.Share), number(s.Observed), number(s.Expected)})
	}
	return row
}
