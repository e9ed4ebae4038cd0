package monitor

import (
	"cmp"
	"strings"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

// The page lists shownKeys, or mostShownKeys on request. A search finds the rest.
const (
	shownKeys     = 12
	mostShownKeys = 200
)

type keyList struct {
	// Matches counts the keys that the search found, of which Rows has the first.
	Matches int      `json:"matches"`
	Rows    []keyRow `json:"rows"`
}

type keyRow struct {
	Key string `json:"key"`
	// Updated is zero, like the next four, before the key's first iterate.
	Updated time.Time `json:"updated,omitzero"`
	Samples uint64    `json:"samples"`
	Rank    int       `json:"rank"`
	// Fit is the share of the variance explained; for Karcher, the loss.
	Fit float64 `json:"fit"`
	// Movement is the newest iterate's, or a recent one's if that is larger, so
	// that a jump stays in view for long enough to be seen.
	Movement float64 `json:"movement"`
	// Level is the latest score over its limit, or 0.
	Level   float32 `json:"level"`
	InAlarm bool    `json:"in_alarm"`
}

// A keyOrder names the column by which the keys are sorted.
type keyOrder string

const (
	byKey     keyOrder = "key"
	byScore   keyOrder = "score"
	byFit     keyOrder = "fit"
	bySamples keyOrder = "samples"
	byAge     keyOrder = "updated"
)

// compare puts first what most needs a look. The default is what moved most.
func (order keyOrder) compare(a, b *keyRow, problem iterate.Problem) int {
	switch order {
	case byKey:
		return 0
	case byScore:
		return cmp.Or(trueFirst(a.InAlarm, b.InAlarm), cmp.Compare(b.Level, a.Level))
	case byFit:
		if problem == iterate.Karcher {
			return cmp.Compare(b.Fit, a.Fit)
		}
		return cmp.Or(trueFirst(a.Rank > 0, b.Rank > 0), cmp.Compare(a.Fit, b.Fit))
	case bySamples:
		return cmp.Compare(b.Samples, a.Samples)
	case byAge:
		return a.Updated.Compare(b.Updated)
	default:
		return cmp.Compare(b.Movement, a.Movement)
	}
}

func trueFirst(a, b bool) int { return cmp.Compare(oneIf(b), oneIf(a)) }

// listKeys finds the keys that contain the search, in any case. One that equals it comes first.
func (b *Board) listKeys(now time.Time, search string, order keyOrder, more bool) *keyList {
	list, wanted, limit := new(keyList), strings.ToLower(search), shownKeys
	if more {
		limit = mostShownKeys
	}
	rows := func(yield func(keyRow) bool) {
		for m := range scan(b, b.fleet.members) {
			if wanted != "" && !strings.Contains(strings.ToLower(m.row.Key), wanted) {
				continue
			}
			list.Matches++
			row := m.row
			row.InAlarm, row.Movement = m.alarms > 0, max(row.Movement, m.movement.at(now))
			if !yield(row) {
				return
			}
		}
	}
	list.Rows = firstSorted(rows, limit, func(x, y keyRow) int {
		if x.Key == search || y.Key == search {
			return trueFirst(x.Key == search, y.Key == search)
		}
		if rank := order.compare(&x, &y, b.state.Problem); rank != 0 {
			return rank
		}
		return strings.Compare(x.Key, y.Key)
	})
	return list
}
