package manifold_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/manifold"
)

type measured interface {
	manifold.Manifold
	Distance(x, y []float64) float64
}

// space is a manifold with what the conformance suite must know about it.
type space struct {
	measured
	geodesic, isometric, allocates bool

	point     func(*rand.Rand) []float64
	tangentOf func(x, v []float64) []float64
	holds     func(x []float64) bool
}

func grassmann(dim, rank int, geometry manifold.Geometry) space {
	g, exact := manifold.NewGrassmann(dim, rank, geometry), geometry == manifold.Exponential
	return space{
		measured: g, geodesic: exact, isometric: exact, allocates: exact,
		point:     func(rng *rand.Rand) []float64 { return synth.Basis(rng, dim, rank) },
		tangentOf: func(x, v []float64) []float64 { dst := poisoned(g); g.Project(dst, x, v); return dst },
		holds: func(x []float64) bool {
			var gram mat.Dense
			gram.Mul(mat.NewDense(rank, dim, x), mat.NewDense(rank, dim, x).T())
			linalg.AddDiagonal(gram.RawMatrix().Data, rank, -1)
			return mat.Norm(&gram, 2) < 1e-12
		},
	}
}

func spd(order int, geometry manifold.Geometry) space {
	return space{
		measured: manifold.NewSPD(order, geometry), geodesic: geometry == manifold.Exponential, isometric: true,
		point:     func(rng *rand.Rand) []float64 { return synth.Matrices(1, order, 20, rng.Uint64())[0] },
		tangentOf: func(_, v []float64) []float64 { dst := slices.Clone(v); linalg.Symmetrize(dst, order); return dst },
		holds: func(x []float64) bool {
			var c mat.Cholesky
			return mat.Equal(mat.NewDense(order, order, x), mat.NewDense(order, order, x).T()) && c.Factorize(mat.NewSymDense(order, x))
		},
	}
}

func poisoned(m manifold.Manifold) []float64 {
	dst := make([]float64, m.Size())
	linalg.Fill(dst, math.NaN())
	return dst
}

func (s space) tangent(rng *rand.Rand, x []float64, length float64) []float64 {
	v := s.tangentOf(x, synth.Gaussian(rng, s.Size()))
	floats.Scale(length/math.Sqrt(s.Inner(x, v, v)), v)
	return v
}

func (s space) retract(x, v []float64, t float64) []float64 {
	dst := poisoned(s)
	s.Retract(dst, x, floats.ScaleTo(poisoned(s), t, v))
	return dst
}

func (s space) transport(x, y, v []float64) []float64 {
	dst := poisoned(s)
	s.Transport(dst, x, y, v)
	return dst
}

// velocity differentiates t ↦ Retract(x, t·v).
func (s space) velocity(x, v []float64, t float64) []float64 {
	const h = 1e-5
	velocity := floats.SubTo(poisoned(s), s.retract(x, v, t+h), s.retract(x, v, t-h))
	floats.Scale(1/(2*h), velocity)
	return velocity
}

// eachSpace runs check on several random points of every manifold, with a tangent vector of length 1.
func eachSpace(t *testing.T, check func(t *testing.T, s space, rng *rand.Rand, x, v []float64)) {
	t.Helper()
	for name, geometry := range map[string]manifold.Geometry{"retraction": manifold.Retraction, "exponential": manifold.Exponential} {
		for shape, s := range map[string]space{
			"line": grassmann(2, 1, geometry), "subspace": grassmann(37, 7, geometry), "wide": grassmann(30, 20, geometry), "spd": spd(6, geometry),
		} {
			t.Run(name+"/"+shape, func(t *testing.T) {
				rng := synth.NewRand(1)
				for range 10 {
					x := s.point(rng)
					check(t, s, rng, x, s.tangent(rng, x, 1))
				}
			})
		}
	}
}

func TestRetractionStaysOnTheManifoldAndStartsAlongItsVector(t *testing.T) {
	eachSpace(t, func(t *testing.T, s space, _ *rand.Rand, x, v []float64) {
		for _, length := range []float64{1e-9, 0.1, 0.9, 5} {
			if !s.holds(s.retract(x, v, length)) {
				t.Fatalf("a step of %g left the manifold", length)
			}
		}
		if !floats.EqualApprox(s.retract(x, v, 0), x, 1e-13) || !floats.EqualApprox(s.velocity(x, v, 0), v, 1e-8) {
			t.Fatal("want R(0) = x and R′(0) = v")
		}
	})
}

func TestTransportYieldsTangentVectors(t *testing.T) {
	eachSpace(t, func(t *testing.T, s space, rng *rand.Rand, x, v []float64) {
		y, u := s.retract(x, v, 0.7), s.tangent(rng, x, 2)
		tu, tv := s.transport(x, y, u), s.transport(x, y, v)
		if !floats.EqualApprox(s.tangentOf(y, tu), tu, 1e-12) || !floats.EqualApprox(s.transport(x, x, u), u, 1e-12) {
			t.Fatal("want a tangent vector, and no change in place")
		}
		if s.isometric && math.Abs(s.Inner(y, tu, tv)-s.Inner(x, u, v)) > 1e-11 {
			t.Fatal("an inner product changed")
		}
		if s.geodesic && !floats.EqualApprox(tv, s.velocity(x, v, 0.7), 1e-8) {
			t.Fatal("a geodesic's velocity is not parallel")
		}
		if s.Transport(u, x, y, u); !floats.Equal(u, tu) {
			t.Fatal("transport in place differs")
		}
	})
}

func TestDistanceIsTheLengthOfAStep(t *testing.T) {
	eachSpace(t, func(t *testing.T, s space, _ *rand.Rand, x, v []float64) {
		lengths := []float64{1e-10, 1e-4}
		if s.geodesic {
			lengths = append(lengths, 1.2)
		}
		for _, length := range lengths {
			if got := s.Distance(x, s.retract(x, v, length)); math.Abs(got/length-1) > 1e-4 {
				t.Fatalf("distance %g after a step of %g", got, length)
			}
		}
	})
}

func TestStepsDoNotAllocate(t *testing.T) {
	eachSpace(t, func(t *testing.T, s space, _ *rand.Rand, x, v []float64) {
		y, u := poisoned(s), poisoned(s)
		if n := testing.AllocsPerRun(3, func() { s.Retract(y, x, v); s.Transport(u, x, y, v) }); n > 0 && !s.allocates {
			t.Fatalf("%v allocations", n)
		}
	})
}

func TestInfinityBecomesNaN(t *testing.T) {
	eachSpace(t, func(t *testing.T, s space, _ *rand.Rand, x, v []float64) {
		y := s.retract(x, v, math.Inf(1))
		if linalg.Finite(y...) || linalg.Finite(s.transport(x, y, v)...) || linalg.Finite(s.Distance(x, y)) {
			t.Fatal("an infinite step gave a finite result")
		}
	})
}
