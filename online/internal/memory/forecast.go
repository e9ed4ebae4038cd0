package memory

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Each average forecasts where a component lies. It lags behind a steady turn by its mean
// age, so the line through it and the next longer one gives forecasts without the lag.
// A component is the mix of all these, weighted by exp(−loss/temperature), where the loss
// is the residual that each has left on batches that it had not seen. The mean is the like mix of the averages' means.

// leads are the shares of an average's lag that its forecasts make up.
var leads = [...]float64{0, 0.5, 1}

// forecasts is their number for one component.
const forecasts = len(autoHalfLives) * len(leads)

// Losses are in units of the noise variance, like χ².
const (
	// temperature would be 2 in Bayes' rule. A higher one mixes more forecasts, and follows chance less.
	temperature = 4
	// Losses fade by lossHalfLife samples, and are held within mostLoss of the least.
	// More of either make a mix steadier, and slower to change when the stream's motion does.
	lossHalfLife, mostLoss = 1000, 60
	// firstLoss is a forecast's at the start, for each doubling that its half-life is from
	// the bank's choice, and for a whole lead. A lower one tries the others sooner, and adds their noise.
	firstLoss = 8
	// mostReach bounds an extrapolation, in units of the difference of the two averages.
	// Those of a young stream are of nearly one age, and their difference is all noise.
	mostReach = 4
)

// A forecaster gives the mean and each component its own memory.
type forecaster struct {
	averages [len(autoHalfLives)]average
	// components are the rows of the averages' frame.
	components []float64
	// losses has a row of forecasts for each component, and meanLosses one for each average.
	losses     []float64
	meanLosses [len(autoHalfLives)]float64
	// halfLives, one for each component, and meanHalfLife are geometric means over the mixes.
	halfLives    []float64
	meanHalfLife float64
	// summary is the bank's choice with the mixes for its mean and components.
	summary summary.Summary
	// staleness times t² is the share by which the residual grows in the t samples after an epoch, as the stream turns on.
	staleness float64
}

// forecastScratch is where a forecaster works.
type forecastScratch struct {
	frame
	// products are the batch's, standardized the same in the frame's units, and energies Σ (uⱼ·z)².
	products, standardized, energies []float64
	own, longer, next, velocity      []float64
	mean, turn, mixed                []float64
	// shares and speeds give each component, and its velocity, as a combination of the averages' tilts.
	shares, speeds [][len(autoHalfLives)]float64
}

func (w *forecastScratch) use(components, inverse []float64) {
	w.frame.use(components, inverse)
	for _, rows := range []*[]float64{&w.products, &w.standardized, &w.own, &w.longer, &w.next, &w.velocity} {
		*rows = linalg.Resize(*rows, len(components))
	}
	w.energies, w.mean, w.turn = linalg.Resize(w.energies, w.rank), linalg.Resize(w.mean, w.dim), linalg.Resize(w.turn, w.rank*w.rank)
	w.shares, w.speeds = linalg.Resize(w.shares, w.rank), linalg.Resize(w.speeds, w.rank)
}

// newForecaster starts each average from the candidate of its half-life, or the next longer one that is awake.
func newForecaster(p factored, b *bank, w *forecastScratch) forecaster {
	shape, chosen := p.Shape(), b.current()
	halfLife := min(chosen.halfLife, chosen.Weight*math.Ln2)
	f := forecaster{
		components: make([]float64, shape.Rank*shape.Dim), losses: make([]float64, shape.Rank*forecasts),
		halfLives: slices.Repeat([]float64{halfLife}, shape.Rank), meanHalfLife: halfLife, summary: chosen.Clone(),
	}
	p.Point(f.components, &f.summary)
	w.use(f.components, p.Parts(&f.summary).Inverse)
	for i, halfLife := range autoHalfLives {
		from := &b.candidates[b.standIn(i)].Summary
		parts := p.Parts(from)
		// Under even weights and under a half-life alike, the mean age is half the effective number of samples.
		a := average{min(from.Weight, halfLife/math.Ln2), from.EffectiveSamples() / 2, slices.Clone(parts.Mean), make([]float64, len(f.components))}
		w.addProducts(a.products, parts.Factor, a.weight)
		f.averages[i], f.meanLosses[i] = a, firstLoss*math.Abs(float64(i-b.chosen))
	}
	for k := range f.losses {
		f.losses[k] = f.meanLosses[k%forecasts/len(leads)] + firstLoss*leads[k%len(leads)]
	}
	return f
}

func (f *forecaster) clone() forecaster {
	c := *f
	c.components, c.losses, c.halfLives, c.summary = slices.Clone(f.components), slices.Clone(f.losses), slices.Clone(f.halfLives), f.summary.Clone()
	for i := range c.averages {
		c.averages[i] = f.averages[i].clone()
	}
	return c
}

// learn takes in a batch on which f's summary left the given mean residual, and that the
// bank's choice has learned. It reports false, and f is of no more use, if a value has overflowed.
func (f *forecaster) learn(p factored, batch, chosen *summary.Summary, residual float64, w *forecastScratch) bool {
	w.use(f.components, p.Parts(chosen).Inverse)
	n, parts, centered := batch.Weight, p.Parts(batch), p.Shape().Center
	clear(w.products)
	w.addProducts(w.products, parts.Factor, n)
	if centered {
		// As in a merge, the batch's offset counts as variance, but only as far as the mean's own memory does not follow it.
		past := summary.Keep(int(n), f.meanHalfLife) * f.meanHalfLife / math.Ln2
		w.addProducts(w.products, floats.SubTo(w.mean, parts.Mean, p.Parts(&f.summary).Mean), n*past/(past+n))
	}
	noise := residual / float64(w.dim-w.rank)
	f.scoreComponents(n, noise, w)
	f.scoreMeans(n, noise, parts.Mean, w)
	for i := range f.averages {
		f.averages[i].add(n, parts.Mean, w.products, autoHalfLives[i])
	}

	f.mixComponents(w)
	f.staleness = 0
	for j, energy := range w.energies {
		velocity := linalg.Row(w.velocity, j, w.dim)
		f.staleness += max(energy, 0) / (n * residual) * floats.Dot(velocity, velocity)
	}
	copy(w.mean, p.Parts(chosen).Mean)
	if centered {
		f.mixMeans(w.mean)
	}
	if !linalg.Finite(w.next...) || !linalg.Finite(f.losses...) || !linalg.Finite(f.meanLosses[:]...) || !linalg.Finite(f.staleness) {
		return false
	}
	w.moveTo(w.next, p.Parts(chosen).Factor, w.turn)
	f.rotate(w)
	p.Redirect(&f.summary, chosen, w.mean, f.components)
	return linalg.Finite(f.summary.Values...)
}

// reach is the multiple of its difference from the next longer one that carries average i so many samples ahead of now.
func (f *forecaster) reach(i int, ahead float64) float64 {
	if i == len(f.averages)-1 {
		return 0
	}
	age := f.averages[i].age
	return (age + ahead) / max(f.averages[i+1].age-age, age/mostReach)
}

// scoreComponents adds to the losses what each forecast, made for the middle of the batch, would have
// changed its residual by. For a tilt t of a component with the products g, that is ‖t‖²·energy − 2·t·g.
func (f *forecaster) scoreComponents(n, noise float64, w *forecastScratch) {
	linalg.ScaleColumns(w.standardized, w.products, w.inverse)
	for j := range w.energies {
		w.energies[j] = floats.Dot(linalg.Row(w.standardized, j, w.dim), linalg.Row(w.rows, j, w.dim))
	}
	floats.Scale(summary.Keep(int(n), lossHalfLife), f.losses)
	clear(w.own)
	for i := len(f.averages) - 1; i >= 0; i-- {
		w.own, w.longer = w.longer, w.own
		w.tilt(w.own, f.averages[i].products)
		reach := f.reach(i, n/2)
		for j, energy := range w.energies {
			// The loss of own + a·(own − longer) is a quadratic in a.
			var constant, linear, square float64
			longer, products := linalg.Row(w.longer, j, w.dim), linalg.Row(w.standardized, j, w.dim)
			for k, own := range linalg.Row(w.own, j, w.dim) {
				step, miss := own-longer[k], energy*own-products[k]
				constant, linear, square = constant+own*(miss-products[k]), linear+step*miss, square+step*step
			}
			for l, lead := range leads {
				a := lead * reach
				f.losses[j*forecasts+i*len(leads)+l] += (constant + 2*a*linear + a*a*energy*square) / noise
			}
		}
	}
	for losses := range slices.Chunk(f.losses, forecasts) {
		bound(losses)
	}
}

// scoreMeans does the like for the means. A shift within the subspace leaves no residual, and is the components' business.
func (f *forecaster) scoreMeans(n, noise float64, mean []float64, w *forecastScratch) {
	keep := summary.Keep(int(n), lossHalfLife)
	for i := range f.averages {
		f.meanLosses[i] = keep*f.meanLosses[i] + n*w.residual(mean, f.averages[i].mean)/noise
	}
	bound(f.meanLosses[:])
}

// bound counts losses from the least, up to mostLoss.
func bound(losses []float64) {
	least := floats.Min(losses)
	for k, loss := range losses {
		losses[k] = min(loss-least, mostLoss)
	}
}

// weigh sets the weights of a mix, which sum to 1. A forecast that is far
// behind gets none at all, since it may be arbitrarily far off.
func weigh(weights, losses []float64) {
	least := floats.Min(losses)
	for k, loss := range losses {
		weights[k] = 0
		if loss-least < mostLoss/2 {
			weights[k] = math.Exp((least - loss) / temperature)
		}
	}
	floats.Scale(1/floats.Sum(weights), weights)
}

// logHalfLife is that of average i, or of the one whose weight would settle where its own stands, if that is shorter.
func (f *forecaster) logHalfLife(i int) float64 {
	return math.Log(min(autoHalfLives[i], f.averages[i].weight*math.Ln2))
}

// mixComponents sets next to the components' mixes, and velocity to how they move from one sample to the next.
func (f *forecaster) mixComponents(w *forecastScratch) {
	clear(w.shares)
	clear(w.speeds)
	var needed [len(autoHalfLives)]bool
	for j := range f.halfLives {
		var weights [forecasts]float64
		weigh(weights[:], linalg.Row(f.losses, j, forecasts))
		shares, speeds, logHalfLife := &w.shares[j], &w.speeds[j], 0.0
		for k, weight := range weights {
			if weight == 0 {
				continue
			}
			i := k / len(leads)
			shares[i], needed[i], logHalfLife = shares[i]+weight, true, logHalfLife+weight*f.logHalfLife(i)
			if a := weight * leads[k%len(leads)] * f.reach(i, 0); a > 0 {
				speed := a / f.averages[i].age
				shares[i], shares[i+1], needed[i+1] = shares[i]+a, shares[i+1]-a, true
				speeds[i], speeds[i+1] = speeds[i]+speed, speeds[i+1]-speed
			}
		}
		f.halfLives[j] = math.Exp(logHalfLife)
	}
	copy(w.next, w.rows)
	clear(w.velocity)
	for i := range f.averages {
		if !needed[i] {
			continue
		}
		w.tilt(w.own, f.averages[i].products)
		for j := range w.rank {
			tilt := linalg.Row(w.own, j, w.dim)
			floats.AddScaled(linalg.Row(w.next, j, w.dim), w.shares[j][i], tilt)
			floats.AddScaled(linalg.Row(w.velocity, j, w.dim), w.speeds[j][i], tilt)
		}
	}
}

// mixMeans sets dst to the mix of the averages' means. It is a running mean, so that a constant feature stays exact.
func (f *forecaster) mixMeans(dst []float64) {
	var weights [len(autoHalfLives)]float64
	weigh(weights[:], f.meanLosses[:])
	total, logHalfLife := 0.0, 0.0
	for i, weight := range weights {
		if weight == 0 {
			continue
		}
		total, logHalfLife = total+weight, logHalfLife+weight*f.logHalfLife(i)
		share := weight / total
		for j, value := range f.averages[i].mean {
			dst[j] += share * (value - dst[j])
		}
	}
	f.meanHalfLife = math.Exp(logHalfLife)
}

// rotate makes the products and the losses follow the frame's turn within its span.
func (f *forecaster) rotate(w *forecastScratch) {
	for i := range f.averages {
		copy(w.own, f.averages[i].products)
		kernel.Product(f.averages[i].products, w.turn, w.own, w.dim)
	}
	floats.Mul(w.turn, w.turn)
	w.mixed = append(w.mixed[:0], f.losses...)
	kernel.Product(f.losses, w.turn, w.mixed, forecasts)
}
