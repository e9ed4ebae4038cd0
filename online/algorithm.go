package online

import (
	"fmt"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/online/internal/optimize"
)

// Algorithm names an optimiser.
type Algorithm int

// The Aba algorithms adapt the size of their snapshot batch; the others fix it.
const (
	AbaSRG    Algorithm = iota // R-AbaSRG, the paper's Algorithm 2
	AbaSVRG                    // R-AbaSVRG, its Algorithm 1
	AbaSPIDER                  // R-AbaSPIDER, from its appendix
	SRG
	SVRG
	SPIDER
	SGD
	SD // steepest descent with line search; for Fit only
	CG // conjugate gradient with line search; for Fit only
)

func algorithmNames() []string {
	return []string{"aba-srg", "aba-svrg", "aba-spider", "srg", "svrg", "spider", "sgd", "sd", "cg"}
}

// ParseAlgorithm is the inverse of String.
func ParseAlgorithm(name string) (Algorithm, error) {
	if i := slices.Index(algorithmNames(), name); i >= 0 {
		return Algorithm(i), nil
	}
	return 0, fmt.Errorf("unknown algorithm %q: choose from %s", name, strings.Join(algorithmNames(), ", "))
}

// String returns the name used on the command line, such as "aba-srg".
func (a Algorithm) String() string {
	if !a.known() {
		return fmt.Sprintf("Algorithm(%d)", int(a))
	}
	return algorithmNames()[a]
}

func (a Algorithm) known() bool { return a >= AbaSRG && a <= CG }

func (a Algorithm) adaptive() bool { return a == AbaSRG || a == AbaSVRG || a == AbaSPIDER }

func (a Algorithm) searchesLine() bool { return a == SD || a == CG }

// method is the algorithm without its batch rule.
func (a Algorithm) method() optimize.Method {
	if a.adaptive() {
		return optimize.Method(a - AbaSRG)
	}
	return optimize.Method(a - SRG)
}
