package decode

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/ingest/internal/number"
	"github.com/streamopt/streamopt/internal/option"
)

// line is a row of a table, or something above it.
type line struct {
	record int
	text   []byte
	cells  [][]byte
}

func isNumber(cell []byte) bool { return number.Evidence(cell) != number.Text }

func holdsNumbers(cell []byte) bool { return isNumber(cell) || isNested(cell) }

func (l line) hasNumber() bool { return slices.ContainsFunc(l.cells, holdsNumbers) }

func (l line) width() int { return len(l.cells) }

// dataLines splits the lines, and returns those that could be samples.
func dataLines(lines []line, delimiter byte) (data []line) {
	for _, l := range lines {
		l.cells = split(l.text, delimiter)
		if !isComment(l.text) && l.hasNumber() {
			data = append(data, l)
		}
	}
	return data
}

// findDelimiter prefers the one that leaves the most numbers in rows of one width.
func findDelimiter(lines []line) byte {
	if hint, found := bytes.CutPrefix(lines[0].text, []byte("sep=")); found && len(hint) > 0 && ValidDelimiter(hint[0]) {
		return hint[0]
	}
	lines = lines[:min(len(lines), 4*Patience)]
	best, bestScore := byte(0), 0.0
	for _, delimiter := range []byte("\t;|,") {
		if score := splitScore(lines, delimiter); score > bestScore {
			best, bestScore = delimiter, score
		}
	}
	// Blanks are common inside cells, so they must leave no other delimiter unexplained.
	if score := splitScore(lines, ' '); score > bestScore && (best == 0 || explainsAll(lines, best)) {
		return ' '
	}
	return cmp.Or(best, ',')
}

func splitScore(lines []line, delimiter byte) (score float64) {
	lines = slices.DeleteFunc(slices.Clone(lines), func(l line) bool { return bytes.IndexByte(l.text, delimiter) < 0 })
	for _, l := range largest(groupBy(dataLines(lines, delimiter), line.width)) {
		numbers, filled := 0, 0
		for _, cell := range l.cells {
			if holdsNumbers(cell) {
				numbers++
			}
			if len(cell) > 0 {
				filled++
			}
		}
		if l.width() > 1 || isNested(l.cells[0]) {
			score += float64(numbers*numbers) / float64(filled)
		}
	}
	return score
}

// explainsAll reports whether, in most lines, splitting at blanks leaves rival
// only inside numbers. A tab is itself a blank, and gives way where it leaves
// text and blanks leave nothing but numbers.
func explainsAll(lines []line, rival byte) bool {
	isText := func(cell []byte) bool { return !isNumber(cell) }
	holdsRival := func(cell []byte) bool { return bytes.IndexByte(cell, rival) >= 0 && isText(cell) }
	data, unexplained := dataLines(lines, ' '), 0
	for _, l := range data {
		if rival == '\t' {
			byTabs := slices.DeleteFunc(split(l.text, rival), isVacant)
			if slices.ContainsFunc(l.cells, isText) || !slices.ContainsFunc(byTabs, isText) {
				unexplained++
			}
		} else if slices.ContainsFunc(l.cells, holdsRival) {
			unexplained++
		}
	}
	return 2*unexplained < len(data)
}

// clues counts what the cells reveal, and remembers where each was first seen.
type clues [number.Clues]struct {
	count  int
	record int
	cell   []byte
}

func gatherClues(data []line) *clues {
	var c clues
	for _, l := range data {
		for _, cell := range l.cells {
			clue := &c[number.Evidence(cell)]
			clue.count++
			if clue.count == 1 {
				clue.record, clue.cell = l.record, cell
			}
		}
	}
	return &c
}

// findStyle decides on the decimal mark. It may add a warning.
func findStyle(data []line, delimiter, decimal byte) (number.Style, []string, error) {
	if decimal != 0 {
		return number.Style{Comma: decimal == ',', Grouped: true}, nil, nil
	}
	c := gatherClues(data)
	points := c[number.DecimalPoint].count + c[number.GroupedPoint].count
	commas := c[number.DecimalComma].count + c[number.GroupedComma].count
	doubtfulPoint, doubtfulComma := c[number.DoubtfulPoint], c[number.DoubtfulComma]
	advice := fmt.Sprintf("say which is the decimal mark with %s or %s", option.DecimalPoint, option.DecimalComma)
	switch {
	case points > 3*commas:
		return number.Style{Grouped: commas == 0 && c[number.GroupedPoint].count+doubtfulComma.count > 0}, nil, nil
	case commas > 3*points:
		return number.Style{Comma: true, Grouped: points == 0 && c[number.GroupedComma].count+doubtfulPoint.count > 0}, nil, nil
	case commas > 0:
		example := c[number.DecimalComma]
		if example.count == 0 {
			example = c[number.GroupedComma]
		}
		return number.Style{}, nil, &RecordError{example.record,
			fmt.Sprintf("%s has a decimal comma but other cells have points; %s", quote(example.cell), advice)}
	case doubtfulComma.count > 0:
		return number.Style{}, nil, &RecordError{doubtfulComma.record,
			fmt.Sprintf("the comma in %s could mark decimals or thousands; %s", quote(doubtfulComma.cell), advice)}
	case doubtfulPoint.count > 0 && delimiter == ';':
		return number.Style{}, []string{
			fmt.Sprintf("the point in %s is read as the decimal mark; if it marks thousands, use %s", quote(doubtfulPoint.cell), option.DecimalComma),
		}, nil
	}
	return number.Style{Open: doubtfulPoint.count == 0 && delimiter != ','}, nil, nil
}

func delimiterName(delimiter byte) string {
	names := map[byte]string{',': "comma", ';': "semicolon", '\t': "tab", ' ': "blanks", '|': "bar"}
	if name, found := names[delimiter]; found {
		return name
	}
	return quote([]byte{delimiter})
}
