package model

import "sync"

// Advisor says, once, when a stream clearly needs --robust. One value serves a
// whole process, from any goroutine. The zero value is ready.
type Advisor struct {
	mutex sync.Mutex
	// looked is the number of samples that a model had when one was last looked at.
	looked uint64
	spoken bool
}

// Advise returns a line for the log, or "". It looks at m only if that has grown enough to pay for the work.
func (a *Advisor) Advise(m *Model) string {
	// A look costs as much as a thousand samples or more. The first waits for leastSamples, and
	// each later one for growth times as many as the last, but no more than longestWait further.
	const leastSamples, growth, longestWait = 1000, 4, 1 << 19
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.spoken || m.Samples() < max(leastSamples, min(growth*a.looked, a.looked+longestWait)) {
		return ""
	}
	a.looked, a.spoken = m.Samples(), m.tracker.NeedsRobust()
	if !a.spoken {
		return ""
	}
	return "outliers hold much of the variance, and steer the components; --robust would discount them"
}
