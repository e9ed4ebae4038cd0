package optimize

// spider is one period p = m of R-AbaSPIDER: R-SRG's estimate, with steps of a
// set length. It returns the β that sizes the next snapshot.
func (o *Optimizer) spider() (beta float64) {
	p := o.Epoch.Inner
	copy(o.V, o.V0)
	for k := range p {
		if k > 0 {
			o.reduceVariance(o.previous, o.V)
		}
		norm := o.Norm(o.V)
		beta += o.descend(o.spiderLength(norm)/max(norm, 1e-300)) / float64(p)
	}
	return beta
}

// spiderLength is ηₖ. Unless given it is the theorem's min(ε/L, ‖v‖/2L). An ε far
// below the gradient would make it crawl, so ε is at least half the snapshot's norm.
func (o *Optimizer) spiderLength(norm float64) float64 {
	if o.Step > 0 {
		return o.Epoch.Step
	}
	return o.Epoch.Step * min(max(2*o.Epoch.Epsilon, o.Epoch.GradNorm), norm)
}
