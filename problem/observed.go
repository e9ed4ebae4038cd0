package problem

// Observed implements [summary.Observer].
func (p *pca) Observed() (mean, variance, seen []float64) {
	m := p.view(&p.batch)
	if len(p.gaps.samples) > 0 {
		m = p.view(&p.observed)
	}
	return m.mean, m.variance, m.seen
}

// Observed implements [summary.Observer].
func (p *completion) Observed() (mean, variance, seen []float64) {
	m := p.view(&p.batch)
	return m.mean, m.variance, m.seen
}
