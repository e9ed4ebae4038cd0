package monitor

import (
	"embed"
	"encoding/json"
	"iter"
	"net/http"
	"slices"
	"sort"
	"time"

	"github.com/streamopt/streamopt/iterate"
)

//go:embed page
var pageFiles embed.FS

func serveIndex(w http.ResponseWriter, request *http.Request) {
	http.ServeFileFS(w, request, pageFiles, "page/index.html")
}

// pageState is private to the page, and changes with it. The page polls every
// second, so it must grow with neither the model nor the fleet.
type pageState struct {
	Snapshot
	// Key is set when the charts, the model and the alarms are one key's.
	Key    string     `json:"key"`
	Model  *modelView `json:"model"`
	Levels levels     `json:"levels"`
	// Keys is nil unless the page shows a whole fleet.
	Keys      *keyList  `json:"keys"`
	AlarmList alarmList `json:"alarm_list"`
}

func (b *Board) serveState(w http.ResponseWriter, request *http.Request) {
	query := request.URL.Query()
	state := pageState{Snapshot: b.Snapshot()}
	if state.By != "" {
		state.Key = query.Get("key")
	}
	if latest := b.charts(&state); latest != nil {
		state.Model = newModelView(latest)
	}
	if state.By != "" && state.Key == "" {
		state.Keys = b.listKeys(state.Now, query.Get("search"), keyOrder(query.Get("order")), query.Has("more"))
	}
	state.AlarmList = b.listAlarms(state.Key)
	body, err := json.Marshal(state)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, jsonText, body)
}

// charts fills in those of the state's key, or of the daemon, and returns the iterate to go with them.
func (b *Board) charts(state *pageState) *iterate.Iterate {
	b.mu.Lock()
	defer b.mu.Unlock()
	if state.Key == "" {
		state.Levels = slices.Clone(b.alarms.levels)
		return state.Latest
	}
	state.History, state.Published = nil, time.Time{}
	m := b.fleet.members[state.Key]
	if m == nil {
		return nil
	}
	m.watched = state.Now
	state.History, state.Levels = slices.Clone(m.history), slices.Clone(m.levels)
	if m.latest != nil {
		state.Published = m.latest.Time
	}
	return m.latest
}

// firstSorted returns the first n of the items in a stable sort, without holding the others.
func firstSorted[Item any](items iter.Seq[Item], n int, compare func(a, b Item) int) []Item {
	first := make([]Item, 0, n+1)
	for item := range items {
		if len(first) == n && compare(item, first[n-1]) >= 0 {
			continue
		}
		place := sort.Search(len(first), func(i int) bool { return compare(item, first[i]) < 0 })
		first = slices.Insert(first, place, item)[:min(len(first)+1, n)]
	}
	return first
}
