package online

import "gonum.org/v1/gonum/floats"

// srg is lines 7 to 14 of Algorithm 2, R-AbaSRG: each gradient estimate
// corrects the one before. It returns β_{s+1}.
func (o *optimizer) srg() (beta float64) {
	m := o.epoch.Inner
	copy(o.v, o.v0)
	beta = o.descend(o.epoch.Step) / float64(m)
	for t := 1; t < m; t++ {
		o.reduceVariance(o.previous, o.v)
		beta += o.descend(o.epoch.Step) / float64(m)
	}
	return beta
}

// reduceVariance draws a mini-batch I and sets
// v = grad f_I(x) − T_{anchor→x}(grad f_I(anchor) − estimate). estimate may be v.
func (o *optimizer) reduceVariance(anchor, estimate []float64) {
	batch := o.draw()
	o.gradient(o.correction, anchor, batch)
	floats.Sub(o.correction, estimate)
	o.manifold.Transport(o.correction, anchor, o.x, o.correction)
	o.gradient(o.v, o.x, batch)
	floats.Sub(o.v, o.correction)
}
