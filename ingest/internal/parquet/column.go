package parquet

import (
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/format"
)

var errLevels = errors.New("its entries do not make up the rows of its row group")

// column is a cursor over the entries of a column chunk. After a failure it has no more.
type column struct {
	pages
	// at is the current entry of the page, and taken counts the values before it.
	at, taken int
	// failure is shared by the columns of a Reader, and holds the first.
	failure *error
}

func (c *column) open(file io.ReaderAt, chunk *format.ColumnMetaData) {
	c.pages.open(file, chunk)
	c.at, c.taken = 0, 0
}

func (c *column) fail(err error) {
	if *c.failure == nil {
		*c.failure = fmt.Errorf("column %.60q: %w", c.leaf.path, err)
	}
	c.at, c.entries, c.unread = 0, 0, 0
}

// more reports whether there is a current entry, turning the page if need be.
func (c *column) more() bool { return c.at < c.entries || c.turn() }

func (c *column) turn() bool {
	if c.unread <= 0 || *c.failure != nil {
		return false
	}
	c.at, c.taken = 0, 0
	if err := c.next(); err != nil {
		c.fail(err)
	}
	return c.entries > 0
}

// definition returns the level of the current entry, which there must be.
func (c *column) definition() uint8 {
	switch {
	case !c.more():
		c.fail(errLevels)
		return 0
	case c.definitions == nil:
		return 0
	default:
		return c.definitions[c.at]
	}
}

// repetition returns the level of the current entry. The end counts as a new row.
func (c *column) repetition() uint8 {
	if c.leaf.repetition == 0 || !c.more() {
		return 0
	}
	return c.repetitions[c.at]
}

// take moves on by an entry, and returns its value if it has one. That is valid until the next call of any method.
func (c *column) take() (value []byte, present bool) {
	level := c.definition()
	if c.at == c.entries {
		return nil, false
	}
	c.at++
	switch {
	case level > c.leaf.definition:
		c.fail(errLevels)
		return nil, false
	case level < c.leaf.definition:
		return nil, false
	}
	c.taken++
	return c.value(c.taken - 1), true
}

// skipRow moves on to the next row.
func (c *column) skipRow() {
	for c.take(); c.repetition() > 0; {
		c.take()
	}
}

// checkRowEnd makes sure that a row has used up its entries, and the last row all.
func (c *column) checkRowEnd(last bool) {
	if c.repetition() > 0 || (last && c.more()) {
		c.fail(errLevels)
	}
}
