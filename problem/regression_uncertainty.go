package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// uncertainty sums what samples leave unknown about their weights. With A the
// matrix of a sample's normal equations and ρ the ridge, K = ρ^½·A⁻¹·ρ^½ is the
// posterior covariance of the weights in units of their prior: 0 for a sample
// that settles them, and I for one that says nothing.
//
// An inverse costs more than a fit, and K varies little among samples that have
// many entries for each weight. Only some of those are included, each standing
// for the ones passed over.
type uncertainty struct {
	// unknown sums K, and information the diagonal of (I − K)², which is the
	// Fisher information about each weight's variance.
	unknown, information []float64
	// freedom sums the degrees of freedom that the ridge leaves to the residuals,
	// beyond those that least squares would.
	freedom float64
	// count is the number of samples that the sums stand for.
	count float64

	// credit grows by each sample's rate, and one is included whenever it reaches 1.
	credit       float64
	roots, known []float64
}

func (u *uncertainty) reset(ridge []float64) {
	k := len(ridge)
	u.unknown, u.information = linalg.Resize(u.unknown, k*k), linalg.Resize(u.information, k)
	u.roots, u.known = linalg.Resize(u.roots, k), linalg.Resize(u.known, k)
	clear(u.unknown)
	clear(u.information)
	u.freedom, u.count, u.credit = 0, 0, 1
	for j, value := range ridge {
		u.roots[j] = math.Sqrt(value)
	}
}

// rate is the share that is included of the samples with so many entries.
func (u *uncertainty) rate(observed int) float64 {
	// Higher values include more samples, which steadies the means and costs inverses.
	const ampleEntriesPerWeight, leastRate = 1.25, 1.0 / 64
	ratio := min(ampleEntriesPerWeight*float64(len(u.roots))/float64(observed), 1)
	return max(ratio*ratio*ratio*ratio, leastRate)
}

// selects reports whether the next sample is one to include.
func (u *uncertainty) selects(observed int) bool {
	if observed == 0 {
		return false
	}
	u.credit += u.rate(observed)
	if u.credit < 1 {
		return false
	}
	u.credit--
	return true
}

// include takes a sample's normal equations, as [linalg.FactorGram] leaves them.
func (u *uncertainty) include(factors []float64, observed int) {
	k, stands, fitted := len(u.roots), 1/u.rate(observed), 0.0
	for j, root := range u.roots {
		clear(u.known)
		u.known[j] = root
		linalg.SolveGram(factors, u.known)
		squares := 0.0
		for i, v := range u.known {
			v *= u.roots[i]
			u.unknown[j*k+i] += stands * v
			if i == j {
				v = 1 - v
				fitted += v
			}
			squares += v * v
		}
		u.information[j] += stands * squares
	}
	u.freedom += stands * max(float64(min(observed, k))-fitted, 0)
	u.count += stands
}

func (u *uncertainty) add(other *uncertainty) {
	floats.Add(u.unknown, other.unknown)
	floats.Add(u.information, other.information)
	u.freedom += other.freedom
	u.count += other.count
}

// average turns the sums into means. Without any, the weights count as settled.
func (u *uncertainty) average() {
	if u.count == 0 {
		linalg.Fill(u.information, 1)
		return
	}
	floats.Scale(1/u.count, u.unknown)
	floats.Scale(1/u.count, u.information)
	u.freedom /= u.count
}

// signalLeft is tr K·(I − K), after average: the signal that the ridge leaves in a sample's misfit, in units of the noise.
func (u *uncertainty) signalLeft() float64 {
	k := len(u.roots)
	return max(float64(k)-linalg.Trace(u.unknown, k)-floats.Sum(u.information), 0)
}
