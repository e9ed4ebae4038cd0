package monitor

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/iterate"
)

const (
	keptPoints = 600
	// pointSpacing keeps a burst of iterates from pushing out all the others.
	pointSpacing = 200 * time.Millisecond
	// meterSeconds is the span over which throughput is averaged.
	meterSeconds = 5
	// peakSeconds is the least time for which a peak is remembered; twice that is the most.
	peakSeconds = 60
)

// Point is what the charts keep of an iterate.
type Point struct {
	Time time.Time `json:"time"`
	// Explained is the share of the variance that the components explain.
	Explained float64 `json:"explained"`
	// Rank is 0 in the point of a fleet.
	Rank         int     `json:"rank"`
	Loss         float64 `json:"loss"`
	Movement     float64 `json:"movement"`
	Batch        int     `json:"batch"`
	RegimeChange bool    `json:"regime_change,omitempty"`
	// models is 0 unless the point is a fleet's, with the mean of so many
	// iterates and the largest movement.
	models int32
	// meanBatch is a fleet's Batch before rounding.
	meanBatch float64
}

func newPoint(now time.Time, it *iterate.Iterate) Point {
	return Point{
		Time:         now,
		Explained:    explained(it),
		Rank:         it.Rank,
		Loss:         it.Loss,
		Movement:     it.Movement,
		Batch:        it.Batch,
		RegimeChange: it.RegimeChange,
		meanBatch:    float64(it.Batch),
	}
}

// explained is the share of the variance that the components explain together.
func explained(it *iterate.Iterate) float64 { return floats.Sum(it.ExplainedVarianceRatio) }

// history holds the latest points, oldest first.
type history []Point

func (h *history) add(point Point, limit int) {
	if n := len(*h); n > 0 && point.Time.Sub((*h)[n-1].Time) < pointSpacing {
		last := &(*h)[n-1]
		point.Time = last.Time
		point.Movement = max(point.Movement, last.Movement)
		point.RegimeChange = point.RegimeChange || last.RegimeChange
		if point.models > 0 {
			point.average(*last)
		}
		*last = point
		return
	}
	*h = appendWithin(*h, point, limit)
}

// average makes the point of one iterate the mean of it and those in earlier.
func (p *Point) average(earlier Point) {
	p.models += earlier.models
	mean := func(before, value float64) float64 { return before + (value-before)/float64(p.models) }
	p.Explained, p.Loss = mean(earlier.Explained, p.Explained), mean(earlier.Loss, p.Loss)
	p.meanBatch = mean(earlier.meanBatch, p.meanBatch)
	p.Batch = int(math.Round(p.meanBatch))
}

// appendWithin appends an item, and drops the oldest to stay within the limit.
func appendWithin[Items ~[]Item, Item any](items Items, item Item, limit int) Items {
	if len(items) > limit { // the limit has fallen, so give the room back
		items = slices.Clone(items[len(items)-limit:])
	}
	if len(items) == limit {
		items = slices.Delete(items, 0, 1)
	}
	return append(items, item)
}

// recentPeak is the largest value of this period of peakSeconds and the one before.
type recentPeak struct {
	period            int64
	current, previous float64
}

func (p *recentPeak) add(now time.Time, value float64) {
	p.advance(now)
	p.current = max(p.current, value)
}

func (p *recentPeak) at(now time.Time) float64 {
	p.advance(now)
	return max(p.current, p.previous)
}

func (p *recentPeak) advance(now time.Time) {
	switch period := now.Unix() / peakSeconds; {
	case period == p.period+1:
		*p = recentPeak{period: period, previous: p.current}
	case period > p.period:
		*p = recentPeak{period: period}
	}
}

// meter counts samples in each of the last few seconds and the current one.
type meter [meterSeconds + 1]struct {
	second  int64
	samples int
}

func (m *meter) add(now time.Time, samples int) {
	slot := &m[uint64(now.Unix())%uint64(len(m))]
	if slot.second != now.Unix() {
		slot.second, slot.samples = now.Unix(), 0
	}
	slot.samples += samples
}

func (m *meter) rate(now, started time.Time) float64 {
	from := time.Unix(now.Unix()-meterSeconds, 0)
	samples := 0
	for _, slot := range m {
		if slot.second >= from.Unix() {
			samples += slot.samples
		}
	}
	span := min(now.Sub(from), now.Sub(started))
	if span <= 0 {
		return 0
	}
	return float64(samples) / span.Seconds()
}
