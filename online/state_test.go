package online_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func TestAskingCopyingRestartingAndRefusingChangeNoBit(t *testing.T) {
	for name, s := range scenarios() {
		for _, memory := range []online.Memory{online.MemoryAuto, online.MemoryNone, 300} {
			options := online.Options{Memory: memory}
			undisturbed := track(t, s.problem(), options, s.rows)
			tracker, rng := track(t, s.problem(), options, nil), synth.NewRand(1)
			for _, row := range s.rows {
				switch rng.IntN(150) {
				case 0:
					tracker.Estimate()
					tracker.Digest()
				case 1:
					original := tracker
					tracker = tracker.Clone()
					feed(t, original, s.rows[:200])
				case 2:
					saved, before := state(t, tracker), tracker.Estimate()
					tracker = track(t, s.problem(), options, nil)
					if check(t, tracker.UnmarshalBinary(saved)); fmt.Sprint(tracker.Estimate()) != fmt.Sprint(before) {
						t.Fatalf("%s, memory %v: a restart changed the estimate", name, memory)
					}
				case 3:
					if tracker.Add(problem.Sample{Values: slices.Repeat([]float64{math.Inf(1)}, len(row))}) == nil {
						t.Fatal("an infinite sample was accepted")
					}
				}
				feed(t, tracker, [][]float64{row})
			}
			if !bytes.Equal(state(t, tracker), state(t, undisturbed)) {
				t.Errorf("%s, memory %v: the state differs", name, memory)
			}
		}
	}
}

func TestSiblingsThatTakeTurnsChangeNoBit(t *testing.T) {
	for name, s := range scenarios() {
		const lead = 900
		first := track(t, s.problem(), online.Options{}, s.rows[:lead])
		second := first.Sibling()
		for i := 0; i < len(s.rows)-lead; i += 30 {
			feed(t, first, s.rows[lead+i:][:30])
			feed(t, second, s.rows[i:][:30])
			if i%300 == 0 {
				second.Estimate()
			}
		}
		if !bytes.Equal(state(t, first), state(t, track(t, s.problem(), online.Options{}, s.rows))) ||
			!bytes.Equal(state(t, second), state(t, track(t, s.problem(), online.Options{}, s.rows[:len(s.rows)-lead]))) {
			t.Errorf("%s: a sibling differs from a tracker on its own", name)
		}
	}
}

func TestTheNumberOfCoresChangesNoBit(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for name, s := range map[string]scenario{ // large enough to be cut into shards
		"pca":           {func() problem.Problem { return pca(400, 16) }, synth.NewDrift(400, 16, 1).Take(3500)},
		"pca with gaps": {func() problem.Problem { return pca(400, 10) }, withGaps(synth.NewDrift(400, 10, 1).Take(2500), 0.001)},
		"karcher":       {func() problem.Problem { return karcher(8) }, synth.Matrices(600, 8, 10, 1)},
	} {
		runtime.GOMAXPROCS(1)
		one := state(t, track(t, s.problem(), online.Options{}, s.rows))
		runtime.GOMAXPROCS(5)
		if !bytes.Equal(state(t, track(t, s.problem(), online.Options{}, s.rows)), one) {
			t.Errorf("%s: the state differs", name)
		}
	}
}

func TestTuningMayChangeAcrossARestart(t *testing.T) {
	stream := synth.NewDrift(20, 3, 2)
	saved := state(t, track(t, pca(20, 3), online.Options{}, stream.Take(5000)))
	for _, c := range []struct {
		problem problem.Problem
		options online.Options
	}{
		{plainPCA(20, 3), online.Options{Memory: online.MemoryNone, Buffer: 300}},
		{pca(20, 3), online.Options{Memory: online.MemoryAll, Buffer: 8}},
		{pca(20, 3), online.Options{Buffer: 5000, Parameters: online.Parameters{Algorithm: online.AbaSVRG}}},
		{pca(20, 3), online.Options{Memory: 700}},
	} {
		tracker := track(t, c.problem, c.options, nil)
		check(t, tracker.UnmarshalBinary(saved))
		atMost(t, "the error at once", stream.Error(tracker.Estimate().Components), 0.005)
		feed(t, tracker, stream.Take(1000))
		e := tracker.Estimate()
		if atMost(t, "the error later", stream.Error(e.Components), 0.05); e.Samples != 6000 {
			t.Errorf("%d samples", e.Samples)
		}
		saved := state(t, tracker)
		check(t, track(t, pca(20, 3), online.Options{}, nil).UnmarshalBinary(saved))
	}
}

func TestAnotherModelsStateIsRefusedByName(t *testing.T) {
	saved := state(t, track(t, pca(20, 3), online.Options{}, nil))
	for want, p := range map[string]problem.Problem{
		"rank 3, not 4": pca(20, 4), "dimension 20, not 21": pca(21, 3), `problem "pca", not "completion"`: completion(20, 3),
		"standardize false, not true": scenarios()["standardized"].problem(),
	} {
		if err := track(t, p, online.Options{}, nil).UnmarshalBinary(saved); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	saved[0]++
	if err := track(t, pca(20, 3), online.Options{}, nil).UnmarshalBinary(saved); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("a newer format gave %v", err)
	}
}

func TestCountsPass32Bits(t *testing.T) {
	const start = 1<<32 - 100
	stream := synth.NewDrift(20, 3, 3)
	tracker := track(t, pca(20, 3), online.Options{}, stream.Take(3001))
	saved := state(t, tracker)
	for _, count := range []uint64{3001, tracker.LastEpoch().Samples} {
		saved = bytes.Replace(saved, binary.LittleEndian.AppendUint64(nil, count), binary.LittleEndian.AppendUint64(nil, count+start-3001), 1)
	}
	tracker = track(t, pca(20, 3), online.Options{}, nil)
	check(t, tracker.UnmarshalBinary(saved))
	stream.Jump()
	feed(t, tracker, stream.Take(3000))
	e := tracker.Estimate()
	if atMost(t, "the error", stream.Error(e.Components), 0.005); e.Samples != start+3000 || e.Regime != 1 {
		t.Errorf("%d samples, regime %d", e.Samples, e.Regime)
	}
}

func TestTheStateDoesNotGrow(t *testing.T) {
	stream := synth.NewDrift(6, 1, 4)
	tracker := track(t, pca(6, 1), online.Options{}, stream.Take(50000))
	before := len(state(t, tracker))
	if feed(t, tracker, stream.Take(100000)); len(state(t, tracker)) != before {
		t.Errorf("the state went from %d to %d bytes", before, len(state(t, tracker)))
	}
}

func FuzzUnmarshalBinary(f *testing.F) {
	rows, options := withGaps(synth.NewDrift(4, 1, 5).Take(40), 0.1), online.Options{Buffer: 4}
	problems := []func(int, int) problem.Problem{pca, completion}
	for _, p := range problems {
		saved := state(f, track(f, p(4, 1), options, rows))
		f.Add(saved)
		f.Add(saved[:len(saved)/2])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, p := range problems {
			if tracker := track(t, p(4, 1), options, nil); tracker.UnmarshalBinary(data) == nil {
				feed(t, tracker, rows)
				tracker.Estimate().Limits(0.01)
			}
		}
		if digest := new(online.Digest); digest.UnmarshalBinary(data) == nil {
			_, _ = online.Merge(pca(4, 1), []online.Part{{Digest: digest, Weight: 1}}, nil)
		}
	})
}
