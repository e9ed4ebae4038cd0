package demo

import (
	"fmt"
	"io"
	"strings"
	"sync"
)

const (
	clearLine  = "\x1b[K"
	clearBelow = "\x1b[J"
	// With wrapping off, a line takes one row however narrow the terminal.
	wrapOff, wrapOn = "\x1b[?7l", "\x1b[?7h"
)

// A screen redraws a block of lines in place, below the log. It leaves the
// terminal's modes as it found them after every call, so a kill does no harm.
type screen struct {
	mu       sync.Mutex
	out, log io.Writer
	drawn    int
}

func (s *screen) draw(lines []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := io.WriteString(s.out, s.rewind()+wrapOff+strings.Join(lines, clearLine+"\n")+clearLine+"\n"+clearBelow+wrapOn)
	s.drawn = len(lines)
	return err
}

// Write puts a log entry where the block was; the next draw goes below it.
func (s *screen) Write(entry []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.drawn > 0 {
		fmt.Fprint(s.out, s.rewind()+clearBelow)
		s.drawn = 0
	}
	return s.log.Write(entry)
}

func (s *screen) rewind() string {
	if s.drawn == 0 {
		return ""
	}
	return fmt.Sprintf("\r\x1b[%dA", s.drawn)
}
