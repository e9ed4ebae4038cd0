package textfile

import (
	"bytes"
	"strings"
)

// maxQuotedBytes bounds a quoted cell with line ends in it, so that a
// stray quote costs one line and not the rest of the file.
const maxQuotedBytes = 64 << 10

// CutRow returns the first row of a complete text, and what follows its line end.
func CutRow(text []byte) (row, rest []byte) {
	stop := lineEnd(text)
	if stop < len(text) {
		stop, _ = rowEnd(text, stop, true)
	}
	return text[:stop], text[min(stop+1, len(text)):]
}

// lineEnd returns the index of the first CR or LF, or the length of text.
func lineEnd(text []byte) int {
	// A window keeps the search for the kind of line end that is absent short.
	const window = 4096
	for from := 0; from < len(text); from += window {
		part := text[from:min(from+window, len(text))]
		feed := bytes.IndexByte(part, '\n')
		if feed >= 0 {
			part = part[:feed]
		}
		if i := bytes.IndexByte(part, '\r'); i >= 0 {
			return from + i
		}
		if feed >= 0 {
			return from + feed
		}
	}
	return len(text)
}

// rowEnd extends a line over the line ends inside its quoted cells. A
// quote that is not properly closed leaves the line as it is.
func rowEnd(text []byte, plain int, final bool) (stop int, known bool) {
	const delimiters = ",;\t| "
	if plain == 0 || isOpening(text[0]) || text[0] == '#' || bytes.IndexByte(text[:plain], '"') < 0 {
		return plain, true
	}
	stop = plain
	for i := 0; i < stop; i++ {
		if text[i] != '"' || (i > 0 && strings.IndexByte(delimiters, text[i-1]) < 0) {
			continue
		}
		reach := text[:min(len(text), plain+maxQuotedBytes)]
		if i = ClosingQuote(reach, i); i >= len(reach)-1 && len(reach) < plain+maxQuotedBytes && !final {
			return 0, false
		}
		if i == len(reach) || (i+1 < len(text) && strings.IndexByte(delimiters+"\r\n", text[i+1]) < 0) {
			return plain, true
		}
		if i > stop {
			if stop = i + lineEnd(text[i:]); stop == len(text) && !final {
				return 0, false
			}
		}
	}
	return stop, true
}

// ClosingQuote returns the index of the quote that matches the one at open, or
// the length of text. A doubled quote stands for itself.
func ClosingQuote(text []byte, open int) int {
	for i := open + 1; i < len(text); i++ {
		if text[i] != '"' {
			continue
		}
		if i+1 == len(text) || text[i+1] != '"' {
			return i
		}
		i++
	}
	return len(text)
}
