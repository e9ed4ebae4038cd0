// Package summary is the private contract between the built-in problems and
// the tracker: how a problem condenses samples into a value of fixed size that
// can be discounted, merged and scored.
package summary

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Summary stands for a weighted set of samples. Its problem gives Values their meaning.
type Summary struct {
	// Weight and SquaredWeight sum the samples' weights and their squares.
	Weight, SquaredWeight float64
	Values                []float64
	// Moments is empty unless the problem's Pace asks for it. Values can stand without it, and Pass leaves it out.
	Moments []float64
}

// Clone returns an independent copy.
func (s *Summary) Clone() Summary {
	return Summary{s.Weight, s.SquaredWeight, slices.Clone(s.Values), slices.Clone(s.Moments)}
}

// Brief returns a copy without the Moments.
func (s *Summary) Brief() Summary {
	return Summary{s.Weight, s.SquaredWeight, slices.Clone(s.Values), nil}
}

// Set makes s equal to from.
func (s *Summary) Set(from *Summary) {
	s.Weight, s.SquaredWeight = from.Weight, from.SquaredWeight
	s.Values, s.Moments = append(s.Values[:0], from.Values...), append(s.Moments[:0], from.Moments...)
}

// Reset makes s stand for no samples.
func (s *Summary) Reset() {
	s.Weight, s.SquaredWeight = 0, 0
	clear(s.Values)
	clear(s.Moments)
}

// Discount multiplies every sample's weight by keep.
func (s *Summary) Discount(keep float64) {
	s.Weight *= keep
	s.SquaredWeight *= keep * keep
}

// Keep is the factor by which n samples discount what came before them.
func Keep(n int, halfLife float64) float64 { return math.Exp2(-float64(n) / halfLife) }

// Absorb adds the weights of other, and returns the share that was there before.
func (s *Summary) Absorb(other *Summary) (share float64) {
	before := s.Weight
	s.Weight += other.Weight
	s.SquaredWeight += other.SquaredWeight
	if before == 0 {
		return 0
	}
	return before / s.Weight
}

// Count makes s stand for n samples of weight 1.
func (s *Summary) Count(n int) { s.Weight, s.SquaredWeight = float64(n), float64(n) }

// EffectiveSamples is the number of equally weighted samples that would be as informative.
func (s *Summary) EffectiveSamples() float64 {
	if s.SquaredWeight == 0 {
		return 0
	}
	return s.Weight * s.Weight / s.SquaredWeight
}

// Pass stores or loads s.
func (s *Summary) Pass(c *codec.Codec) {
	c.Float(&s.Weight, &s.SquaredWeight)
	c.Floats(&s.Values)
	c.Require(min(s.Weight, s.SquaredWeight) >= 0 && s.Weight+s.SquaredWeight <= math.MaxFloat64 && linalg.Finite(s.Values...))
}

// Score says how badly a summary explains a sample. Both are NaN for a sample that says nothing.
type Score struct {
	// Loss is the squared residual, or the squared distance.
	Loss float64
	// T2 is Hotelling's statistic, where the problem has one.
	T2 float64
}

// Estimate is a summary in the user's terms. Fields that a problem has no use for stay empty.
type Estimate struct {
	Mean, Scale []float64
	// Components holds one row for each value of Variance.
	Components, Variance []float64
	TotalVariance        float64
	NoiseVariance        float64
	Matrix               []float64
}

// Clone returns an independent copy.
func (e *Estimate) Clone() Estimate {
	c := *e
	for _, values := range []*[]float64{&c.Mean, &c.Scale, &c.Components, &c.Variance, &c.Matrix} {
		*values = slices.Clone(*values)
	}
	return c
}
