package optimize

import "gonum.org/v1/gonum/floats"

// srg is lines 7 to 14 of Algorithm 2, R-AbaSRG: each gradient estimate
// corrects the one before. It returns β_{s+1}.
func (o *Optimizer) srg() (beta float64) {
	m := o.Epoch.Inner
	copy(o.V, o.V0)
	beta = o.descend(o.Epoch.Step) / float64(m)
	for t := 1; t < m; t++ {
		o.reduceVariance(o.previous, o.V)
		beta += o.descend(o.Epoch.Step) / float64(m)
	}
	return beta
}

// reduceVariance draws a mini-batch I and sets
// v = grad f_I(x) − T_{anchor→x}(grad f_I(anchor) − estimate). estimate may be v.
func (o *Optimizer) reduceVariance(anchor, estimate []float64) {
	batch := o.draw()
	o.Gradient(o.correction, anchor, batch)
	floats.Sub(o.correction, estimate)
	o.Manifold.Transport(o.correction, anchor, o.X, o.correction)
	o.Gradient(o.V, o.X, batch)
	floats.Sub(o.V, o.correction)
}
