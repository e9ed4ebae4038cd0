package model

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// adder takes samples: a tracker or a dataset.
type adder interface {
	Add(sample problem.Sample) error
}

// window turns each run of length raw samples into their covariance matrix, by
// Welford's update. With length 0 it passes samples on as they are.
type window struct {
	length, count int
	accepted      uint64
	mean, scatter []float64

	delta, scaled []float64
}

func newWindow(s shaped) window {
	if s.CovarianceWindow == 0 {
		return window{}
	}
	return window{length: s.CovarianceWindow, mean: make([]float64, s.width), scatter: make([]float64, s.width*s.width)}
}

func (w *window) clone() window {
	return window{length: w.length, count: w.count, accepted: w.accepted, mean: slices.Clone(w.mean), scatter: slices.Clone(w.scatter)}
}

func (w *window) pass(c *codec.Codec, width int) {
	if c.Int(&w.length); w.length == 0 {
		return
	}
	c.Int(&w.count)
	c.Uint(&w.accepted)
	c.Floats(&w.mean)
	c.Floats(&w.scatter)
	c.Require(w.count < w.length && len(w.mean) == width && len(w.scatter) == width*width)
}

// add takes a raw sample. If it ends a window whose matrix is unusable, it is
// refused in that window's name, and the next sample starts a new one.
func (w *window) add(s problem.Sample, to adder) error {
	const maxMagnitude = 1e25 // so that the covariance stays within a sample's limit
	if w.length == 0 {
		return to.Add(s)
	}
	n := len(w.mean)
	if s.Indices != nil || len(s.Values) != n {
		return fmt.Errorf("%w: a covariance window needs a dense sample of %d values", problem.ErrShape, n)
	}
	for i, v := range s.Values {
		if usable := math.Abs(v) <= maxMagnitude; !usable {
			return fmt.Errorf("%w: value %d is missing or beyond ±%g", problem.ErrValue, i+1, maxMagnitude)
		}
	}
	if w.count == 0 {
		clear(w.mean)
		clear(w.scatter)
	}
	w.count++
	w.delta = floats.SubTo(linalg.Resize(w.delta, n), s.Values, w.mean)
	floats.AddScaled(w.mean, 1/float64(w.count), w.delta)
	w.scaled = floats.ScaleTo(linalg.Resize(w.scaled, n), (1-1/float64(w.count))/float64(w.length-1), w.delta)
	kernel.AddProduct(w.scatter, w.scaled, w.delta, n)
	if w.count == w.length {
		err := to.Add(problem.Sample{Values: w.scatter})
		w.count = 0
		if err != nil {
			return fmt.Errorf("the covariance of the window of %d samples that ends here: %w", w.length, err)
		}
	}
	w.accepted++
	return nil
}
