package optimize

// svrg is lines 7 to 13 of Algorithm 1, R-AbaSVRG: every gradient estimate
// corrects the snapshot's. It returns β_{s+1}.
func (o *Optimizer) svrg() (beta float64) {
	m := o.Epoch.Inner
	for range m {
		o.reduceVariance(o.x0, o.V0)
		beta += o.descend(o.Epoch.Step) / float64(m)
	}
	return beta
}
