package summary

// Pace is what a problem asks of a tracker with a memory when its epochs are
// costly, whatever their batch. The zero value asks nothing.
type Pace struct {
	// LeastBatch and Buffer take the place of smaller defaults.
	LeastBatch, Buffer int
	// A batch holds at least LeastValues if it can, and little more than MostValues.
	LeastValues, MostValues int
	// Recent bounds the samples, already learned, that a copy of the tracker takes along.
	Recent int
	// MostSteps bounds an epoch's steps.
	MostSteps int
	// Stages is false if no batch of the problem will suit a Stage.
	Stages bool
	// Moments is the length of the Moments that the tracker's summaries are to carry.
	Moments int
}

// Pacer is a problem that has a Pace.
type Pacer interface{ Pace() Pace }

// PaceOf returns p's Pace.
func PaceOf(p Merger) Pace {
	if pacer, paces := p.(Pacer); paces {
		return pacer.Pace()
	}
	return Pace{}
}

// NewRunning returns a summary of no samples, for a tracker to merge its batches into.
func NewRunning(p Merger) Summary {
	s := p.NewSummary()
	if size := PaceOf(p).Moments; size > 0 {
		s.Moments = make([]float64, size)
	}
	return s
}
