package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Compare holds the settings of the compare command.
type Compare struct {
	// Input has no File when the samples come from Recipe.
	Input  Input
	Recipe Recipe
	Model  Model
	Log    Log

	Algorithms []Algorithm
	// Accuracies are the gaps that the table reports, largest first.
	Accuracies []float64
	// Seeds is the number of runs of each algorithm, from Model.Seed on.
	Seeds     int
	MaxPasses float64
	// StepDecay is 0 when it is to be searched for.
	StepDecay float64

	// Name says what the samples are. Plot and Trace are files, or empty for none.
	Name, Plot, Trace string
}

// Recipe sizes the paper's synthetic data for a problem.
type Recipe struct {
	Samples, Dim            int
	Condition, Oversampling float64
}

// maxRecipeValues keeps synthetic samples, and the solvers' copy, within 4 GiB.
const maxRecipeValues = 1 << 28

var comparePage = page{
	name: "compare",
	summary: "Run several algorithms on one problem from the same start, each with its best step, and print the work and the time " +
		"that each needs to reach each accuracy. Without --input, the samples are Han and Gao's synthetic ones for --problem.",
	usage: "[--input FILE] [flags]",
	example: `
streamopt compare
streamopt compare --problem karcher --seeds 3
streamopt compare --input history.csv --rank 5 --algorithms aba-srg,srg,cg --plot history.svg`,
	first: []string{"input", "problem", "rank", "algorithms", "seeds", "plot"},
}

// ParseCompare reads the settings of the compare command.
func ParseCompare(args []string) (*Compare, error) {
	c := new(Compare)
	p := newParser(comparePage, &c.Log)
	c.registerRuns(p)
	c.registerModel(p)
	p.group("Output",
		text(&c.Plot, "plot", "FILE", "compare.png", "draw the runs in this .png, .svg or .pdf file; none draws nothing"),
		text(&c.Trace, "trace", "FILE", "", "write a JSON line per measurement of every reported run to this file"),
		text(&c.Name, "name", "NAME", "", "what the table and the plot call the samples; by default the file's name"),
	)
	p.group("Synthetic samples (--dim applies too)",
		integer(&c.Recipe.Samples, "samples", 0, 2, maxRecipeValues, "how many; by default 100000, 20000 for completion and 5000 for karcher"),
		number(&c.Recipe.Condition, "condition", 0, 1, 1e9, "the condition number; by default 50 for completion and 20 for karcher"),
		number(&c.Recipe.Oversampling, "oversampling", 8, 1, 1e9, "completion: the observed entries per degree of freedom"),
	)
	c.Input.registerFile(p)
	p.check(func() error { return c.checkSamples(p) })
	p.check(c.checkOutput)
	return c, p.parse(args)
}

func (c *Compare) registerRuns(p *parser) {
	var algorithms, accuracies []string
	all := []string{"aba-srg", "srg", "aba-svrg", "svrg", "aba-spider", "spider", "sgd", "sd", "cg"}
	p.group("Runs",
		list(&algorithms, "algorithms", "LIST", "the optimisers to compare; by default all: "+strings.Join(all, ", ")),
		list(&accuracies, "accuracies", "LIST", "the gaps to report, as shares of the gap at the start; by default 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, and 1e-1 to 1e-5 for synthetic completion"),
		integer(&c.Seeds, "seeds", 1, 1, 100, "run each algorithm with this many seeds, from --seed on, and report the median and the range"),
		number(&c.MaxPasses, "max-passes", 40, tiny, huge, "end a run after this many gradient evaluations per sample"),
	)
	p.check(func() error {
		if len(algorithms) == 0 {
			algorithms = all
		}
		for _, name := range algorithms {
			if !slices.Contains(all, name) {
				return fmt.Errorf("%s: %q is not one of %s%s", p.origins["algorithms"], name, strings.Join(all, ", "), didYouMean("", name, all))
			}
			if !slices.Contains(c.Algorithms, Algorithm(name)) {
				c.Algorithms = append(c.Algorithms, Algorithm(name))
			}
		}
		return c.setAccuracies(accuracies, p.origins["accuracies"])
	})
}

func (c *Compare) setAccuracies(given []string, origin string) error {
	for _, s := range given {
		gap, err := strconv.ParseFloat(s, 64)
		if inside := gap >= 1e-12 && gap < 1; err != nil || !inside {
			return fmt.Errorf("%s: %q is not a number from 1e-12 to below 1", origin, s)
		}
		c.Accuracies = append(c.Accuracies, gap)
	}
	if len(given) == 0 {
		c.Accuracies = []float64{1e-2, 1e-4, 1e-6, 1e-8, 1e-10}
		if c.Input.File == "" && c.Model.Problem == Completion { // at the paper's condition number, plain steps get no further
			c.Accuracies = []float64{1e-1, 1e-2, 1e-3, 1e-4, 1e-5}
		}
	}
	slices.Sort(c.Accuracies)
	c.Accuracies = slices.Compact(c.Accuracies)
	slices.Reverse(c.Accuracies)
	return nil
}

// registerModel offers those of fit's flags that shape a run.
func (c *Compare) registerModel(p *parser) {
	const tuning = "Optimiser (what is given is used as given; the rest is searched for, or is the paper's)"
	fit := newParser(fitPage, &c.Log)
	c.Model.register(fit)
	for _, name := range []string{"problem", "rank", "center", "standardize", "shrinkage", "covariance-window"} {
		p.group("Model", fit.options[name])
	}
	for _, name := range []string{"geometry", "alpha1", "sigma2", "step", "inner", "minibatch", "seed"} {
		p.group(tuning, fit.options[name])
	}
	p.group(tuning,
		number(&c.StepDecay, "step-decay", 0, 0.001, 1, "spider: what the step is multiplied by every m steps"),
		integer(&c.Model.MinBatch, "min-batch", 50, 1, maxBatch, "the first and the smallest batch size B"),
	)
	p.checks = append(p.checks, fit.checks...)
	p.check(func() error {
		if c.Model.RankRule != "" {
			return errors.New("compare needs a number for --rank")
		}
		return nil
	})
}

func (c *Compare) checkSamples(p *parser) error {
	misplaced, where := []string{"samples", "condition", "oversampling"}, "synthetic samples, not to --input"
	if c.Input.File == "" {
		misplaced = []string{
			"columns", "exclude", "missing", "field", "format", "delimiter", "decimal", "header", "charset", "zero-based", "covariance-window",
			"proto", "proto-message", "proto-path", "where", "pivot", "sample-by", "window", "window-grace", "time-field",
		}
		where = "--input, not to synthetic samples"
	}
	if i := slices.IndexFunc(misplaced, p.given); i >= 0 {
		return fmt.Errorf("--%s applies to %s", misplaced[i], where)
	}
	switch {
	case c.Input.File != "":
		c.Name = cmp.Or(c.Name, c.Input.defaultName())
		return nil
	case c.Model.Problem == PCA && p.given("condition"):
		return errors.New("--condition applies only to --problem completion and karcher")
	case c.Model.Problem != Completion && p.given("oversampling"):
		return errors.New("--oversampling applies only to --problem completion")
	}
	c.Name = cmp.Or(c.Name, "synthetic")
	c.Model.Center = c.Model.Center && p.given("center") // the recipes have no mean
	return c.Recipe.complete(c.Model.Problem, c.Input.Dim)
}

// complete fills in the sizes of the paper's experiments.
func (r *Recipe) complete(problem Problem, dim int) error {
	paper := map[Problem]Recipe{
		PCA:        {Samples: 100_000, Dim: 200},
		Completion: {Samples: 20_000, Dim: 100, Condition: 50},
		Karcher:    {Samples: 5000, Dim: 10, Condition: 20},
	}[problem]
	r.Samples, r.Dim, r.Condition = cmp.Or(r.Samples, paper.Samples), cmp.Or(dim, paper.Dim), cmp.Or(r.Condition, paper.Condition)
	width := r.Dim
	if problem == Karcher {
		width *= r.Dim
	}
	switch {
	case r.Dim < 2:
		return errors.New("synthetic samples need --dim 2 or more")
	case r.Samples > maxRecipeValues/(width+16): // a sample's own headers weigh about 16 values
		return fmt.Errorf("%d samples of %d values are beyond the limit of 2 GiB: lower --samples or --dim", r.Samples, width)
	}
	return nil
}

func (c *Compare) checkOutput() error {
	if c.Plot == "none" {
		c.Plot = ""
	}
	if c.Plot != "" && !slices.Contains([]string{".png", ".svg", ".pdf"}, strings.ToLower(filepath.Ext(c.Plot))) {
		return fmt.Errorf("--plot: %q must end in .png, .svg or .pdf, or be none", c.Plot)
	}
	return checkName(c.Name)
}
