package monitor

import (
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
)

// Point is what the charts keep of an iterate.
type Point struct {
	Time time.Time `json:"time"`
	// Explained is the share of the variance that the components explain.
	Explained    float64 `json:"explained"`
	Loss         float64 `json:"loss"`
	Movement     float64 `json:"movement"`
	Batch        int     `json:"batch"`
	RegimeChange bool    `json:"regime_change,omitempty"`
}

func newPoint(now time.Time, it *iterate.Iterate) Point {
	return Point{
		Time:         now,
		Explained:    floats.Sum(it.ExplainedVarianceRatio),
		Loss:         it.Loss,
		Movement:     it.Movement,
		Batch:        it.Batch,
		RegimeChange: it.RegimeChange,
	}
}

// history holds the latest points, oldest first.
type history []Point

func (h *history) add(point Point) {
	if n := len(*h); n > 0 && point.Time.Sub((*h)[n-1].Time) < pointSpacing {
		last := &(*h)[n-1]
		point.Time = last.Time
		point.Movement = max(point.Movement, last.Movement)
		point.RegimeChange = point.RegimeChange || last.RegimeChange
		*last = point
		return
	}
	if len(*h) == keptPoints {
		*h = slices.Delete(*h, 0, 1)
	}
	*h = append(*h, point)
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
