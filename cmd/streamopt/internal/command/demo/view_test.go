package demo

import (
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
)

func TestBarsAreLogarithmicAndClipped(t *testing.T) {
	c := chart{low: 1, high: 100, value: func(f frame) float64 { return f.miss }}
	got := c.bars([]frame{{miss: 0}, {miss: 3.16}, {miss: 10}, {miss: 100}, {miss: 1e9}}, 2)
	if want := []string{"   ██", "▁▄███"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheViewFitsTheTerminal(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	v := newView([]string{"title", "Kafka", "Dashboard"}, 5, 1024)
	for i := range 1000 {
		v.add(frame{motion: script[i/20%len(script)].name, iterate: &iterate.Iterate{Batch: 64}})
	}
	for _, size := range [][2]int{{80, 24}, {70, 16}, {300, 80}} {
		lines := v.lines(size[0], size[1])
		if len(lines) >= size[1] || !strings.Contains(strings.Join(lines, "\n"), "│turning fast") {
			t.Errorf("at %v:\n%s", size, strings.Join(lines, "\n"))
		}
		for _, line := range lines {
			if utf8.RuneCountInString(line) > size[0] {
				t.Errorf("at %v this is too wide: %s", size, line)
			}
		}
	}
}

func TestTheStreamKeepsItsRateAndJumpsOnCue(t *testing.T) {
	c, err := config.ParseDemo([]string{"--rate", "10"})
	if err != nil {
		t.Fatal(err)
	}
	s := newStream(c)
	start := s.Truth()
	if messages := s.until(actLength); len(messages) != 50 || s.Error(start) > 1e-9 {
		t.Fatalf("the first act has %d samples and moved by %g", len(messages), s.Error(start))
	}
	if s.until(actLength + time.Second); s.Error(start) < 4.99 {
		t.Errorf("the second act moved by %g", s.Error(start))
	}
}

func TestALogEntryReplacesTheBlockInsteadOfTearingIt(t *testing.T) {
	var terminal strings.Builder
	s := &screen{out: &terminal, log: &terminal}
	if err := s.draw([]string{"a", "b"}); err != nil {
		t.Fatal(err)
	}
	terminal.Reset()
	if _, err := s.Write([]byte("warning\n")); err != nil || terminal.String() != "\r\x1b[2A\x1b[Jwarning\n" || s.rewind() != "" {
		t.Errorf("wrote %q: %v", terminal.String(), err)
	}
}
