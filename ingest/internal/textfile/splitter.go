package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const (
	bufferBytes = 256 << 10
	// excerptBytes is how much of an oversized record is kept.
	excerptBytes = 1 << 10
	// maxSkipped is the multiple of the record limit at which reading gives up.
	maxSkipped = 4
)

// Span locates one record in a chunk.
type Span struct {
	// Start and Stop enclose the record; End is past its line end.
	Start, Stop, End int
	Line, NextLine   int64
	// Oversized marks a record over the limit; only its start is enclosed.
	Oversized bool
}

// Splitter cuts text into chunks of whole records. Blank lines are not records.
type Splitter struct {
	r       io.Reader
	framing Framing
	limit   int
	buffer  []byte
	unread  []byte
	err     error
	line    int64
	afterCR bool
	spans   []Span

	// Progress through an incomplete record, which is not searched twice.
	searched int
	nesting  nesting
}

// NewSplitter reads records of up to limit bytes from r.
func NewSplitter(r io.Reader, framing Framing, limit int) *Splitter {
	return &Splitter{r: r, framing: framing, limit: limit, line: 1, buffer: make([]byte, bufferBytes)}
}

// Continue says that the text follows the byte last, on the given line. It
// returns false if the text extends a line that had been taken as complete.
func (s *Splitter) Continue(line int64, last byte) bool {
	s.line, s.afterCR = line, last == '\r'
	if s.framing.values || last == '\n' || last == '\r' {
		return true
	}
	for len(s.unread) == 0 && s.err == nil {
		s.read()
	}
	return len(s.unread) == 0 || s.unread[0] == '\n' || s.unread[0] == '\r'
}

// Line is the line at the end of the latest chunk.
func (s *Splitter) Line() int64 { return s.line }

// Next returns the text up to the end of at most n more records, valid until
// the next call. It waits for input only if it has nothing to return.
func (s *Splitter) Next(n int) ([]byte, []Span, error) {
	for {
		if used := s.split(n); used > 0 {
			chunk := s.unread[:used]
			s.unread = s.unread[used:]
			return chunk, s.spans, nil
		}
		if s.err != nil {
			return nil, nil, s.err
		}
		if len(s.unread) >= maxSkipped*s.limit {
			return nil, nil, fmt.Errorf("line %d: a record has not ended after %d MiB; the limit is %d MiB", s.line, len(s.unread)>>20, s.limit>>20)
		}
		s.read()
	}
}

func (s *Splitter) read() {
	size := len(s.buffer)
	if len(s.unread) == size {
		size *= 2
	} else if len(s.unread) < bufferBytes/2 && size > 16*bufferBytes {
		size = bufferBytes
	}
	if size != len(s.buffer) {
		s.buffer = make([]byte, size)
	}
	kept := len(s.unread)
	if kept > 0 && &s.unread[0] != &s.buffer[0] {
		copy(s.buffer, s.unread)
	}
	n, err := s.r.Read(s.buffer[kept:])
	s.unread, s.err = s.buffer[:kept+n], err
}

func (s *Splitter) atEnd() bool { return errors.Is(s.err, io.EOF) }

// split finds up to n records and returns the length of the text they cover.
func (s *Splitter) split(n int) (used int) {
	s.spans = s.spans[:0]
	for len(s.spans) < n && used < min(len(s.unread), bufferBytes) {
		text := s.unread[used:]
		var stop, end int
		if s.framing.values {
			stop, end = s.nextValue(text)
		} else {
			stop, end = s.nextLine(text)
		}
		if end == 0 {
			break
		}
		span := Span{Start: used, Stop: used + stop, End: used + end, Line: s.line, Oversized: stop > s.limit}
		s.countLines(text[:end])
		span.NextLine = s.line
		if span.Oversized {
			span.Stop = used + min(stop, excerptBytes)
		}
		if len(bytes.TrimSpace(text[:stop])) > 0 {
			s.spans = append(s.spans, span)
		}
		used += end
		s.searched, s.nesting = 0, nesting{}
	}
	return used
}

func (s *Splitter) countLines(text []byte) {
	s.line += int64(bytes.Count(text, []byte("\n")))
	if returns := bytes.Count(text, []byte("\r")); returns > 0 {
		s.line += int64(returns - bytes.Count(text, []byte("\r\n")))
	}
	if s.afterCR && text[0] == '\n' {
		s.line--
	}
	s.afterCR = text[len(text)-1] == '\r'
}

// nextLine returns the length of the first record without and with its line
// end, or zeros if more input is needed.
func (s *Splitter) nextLine(text []byte) (stop, end int) {
	stop = s.searched + lineEnd(text[s.searched:])
	if stop == len(text) && !s.atEnd() {
		s.searched = stop
		return 0, 0
	}
	stop, known := rowEnd(text, stop, s.atEnd())
	if !known {
		return 0, 0
	}
	if bytes.HasPrefix(text[stop:], []byte("\r\n")) {
		return stop, stop + 2
	}
	return stop, min(stop+1, len(text))
}

// nextValue is nextLine for a JSON document. What lies between the records
// comes back as an empty one.
func (s *Splitter) nextValue(text []byte) (stop, end int) {
	if between := len(text) - len(bytes.TrimLeft(text, " \t\r\n,]")); between > 0 {
		return 0, between
	}
	if !isOpening(text[0]) {
		return s.nextLine(text)
	}
	brackets, next := countOpening(text)
	if brackets > s.framing.opening {
		return 0, 1
	}
	if next == len(text) && !s.atEnd() {
		return 0, 0
	}
	if end = valueEnd(text[s.searched:], &s.nesting); end >= 0 {
		return s.searched + end, s.searched + end
	}
	if s.atEnd() {
		return len(text), len(text)
	}
	s.searched = len(text)
	return 0, 0
}
