package optimize

import (
	"math/rand/v2"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Epoch is online.Epoch, which describes the fields.
type Epoch struct {
	Epoch, Samples, IFO   uint64
	Batch                 int
	Beta, Sigma2, Epsilon float64
	BufferLimited         bool
	Step                  float64
	Inner, MiniBatch      int
	GradNorm, Loss        float64
	Retries               uint64
}

// Progress is the optimiser's lasting state, besides its point.
type Progress struct {
	random rand.PCG
	// Epoch is the one under way, or the last.
	Epoch Epoch
	// Beta and MeasuredVariance are the βₛ and σ² that size the next batch.
	Beta, MeasuredVariance float64
	// damping, at most 1, shrinks the estimated step after a divergence.
	damping float64
	steps   uint64
}

// Pass stores or loads p.
func (p *Progress) Pass(c *codec.Codec) {
	random, _ := p.random.MarshalBinary() // it cannot fail
	c.Bytes(&random)
	c.Require(p.random.UnmarshalBinary(random) == nil)
	p.Epoch.Pass(c)
	c.Float(&p.Beta, &p.MeasuredVariance, &p.damping)
	c.Uint(&p.steps)
	c.Require(linalg.Finite(p.Beta, p.MeasuredVariance, p.damping))
}

// Pass stores or loads e.
func (e *Epoch) Pass(c *codec.Codec) {
	c.Uint(&e.Epoch, &e.Samples, &e.IFO, &e.Retries)
	c.Int(&e.Batch, &e.Inner, &e.MiniBatch)
	c.Float(&e.Beta, &e.Sigma2, &e.Epsilon, &e.Step, &e.GradNorm, &e.Loss)
	c.Bool(&e.BufferLimited)
}
