package merge

import (
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/problem"
)

func TestOneWildValueAtAnEndIsNoStep(t *testing.T) {
	for place, wild := range map[int]float64{0: -9, 199: 9} {
		values := synth.Gaussian(synth.NewRand(1), 200)
		values[place] = wild
		if s, found := findStep(values, func(int) float64 { return 0 }); found {
			t.Errorf("a value of %g at %d made the step %+v", wild, place, s)
		}
	}
}

func TestAShortMemoryPaysForNoOldWindows(t *testing.T) {
	s := stream{Part: Part{Digest: &Digest{recent: make([]problem.Sample, 512), samples: 512, shorter: new(shorterMemories)}}, jumpAge: noJump}
	if r, covered := s.fromWindows(4); covered != 512 || len(r.terms) != 4 {
		t.Errorf("%d windows of %d samples are recalled, want the 4 within ten half-lives", len(r.terms), covered)
	}
}
