// Package parquet reads the rows of a Parquet file, as JSON or as packed
// numbers, holding one page of each column at a time.
//
// The metadata and the encodings are those of parquet-go. Its page reader is
// not used, because it believes the sizes in a damaged file: it can be made to
// allocate without end, or to return what an earlier page left in its buffer.
package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/format"
)

const (
	// Magic opens and closes every file, except that one with an encrypted footer has encryptedMagic.
	Magic          = "PAR1"
	encryptedMagic = "PARE"
	// Opening is Magic and the first byte of a page's header. Magic alone might be the name of a table's first column.
	Opening = Magic + "\x15"

	// trailerBytes covers the footer's length and the magic.
	trailerBytes   = 8
	maxFooterBytes = 256 << 20
)

var errEncrypted = errors.New("the Parquet file is encrypted; write it again without encryption")

// File is an open Parquet file.
type File struct {
	// Groups are the row groups that have rows, in order.
	Groups []Group

	data   io.ReaderAt
	root   *node
	leaves []*node
}

// Group is a row group.
type Group struct {
	Rows int64
	// End is the offset in the file before which this group and all earlier ones lie.
	End int64

	chunks []format.ColumnChunk
}

// Recognise reports whether a file begins and ends as Parquet does.
func Recognise(data io.ReaderAt, size int64) bool {
	head := magicAt(data, 0)
	return (head == Magic || head == encryptedMagic) && size > trailerBytes && magicAt(data, size-int64(len(Magic))) == head
}

// magicAt returns nothing for what cannot be read.
func magicAt(data io.ReaderAt, offset int64) string {
	var magic [len(Magic)]byte
	n, _ := data.ReadAt(magic[:], offset)
	return string(magic[:n])
}

// Open reads a file's footer.
func Open(data io.ReaderAt, size int64) (*File, error) {
	switch head := magicAt(data, 0); {
	case head == encryptedMagic:
		return nil, errEncrypted
	case head != Magic:
		return nil, errors.New("this is not a Parquet file")
	case !Recognise(data, size):
		return nil, errors.New("the Parquet file has no footer: it is cut short, or still being written")
	}
	f := &File{data: data}
	footer, footerStart, err := readFooter(data, size)
	if err == nil && footer.EncryptionAlgorithm.Value != nil {
		return nil, errEncrypted
	}
	if err == nil {
		f.root, f.leaves, err = buildTree(footer.Schema)
	}
	if err == nil {
		err = f.setGroups(footer, footerStart)
	}
	if err != nil {
		return nil, fmt.Errorf("the Parquet file's footer cannot be used: %w", err)
	}
	return f, nil
}

func readFooter(data io.ReaderAt, size int64) (footer *format.FileMetaData, start int64, err error) {
	var length [4]byte
	if _, err := data.ReadAt(length[:], size-trailerBytes); err != nil {
		return nil, 0, err
	}
	n := int64(binary.LittleEndian.Uint32(length[:]))
	start = size - trailerBytes - n
	switch {
	case start < int64(len(Magic)):
		return nil, 0, fmt.Errorf("it claims %d bytes, which is more than the file has", n)
	case n > maxFooterBytes:
		return nil, 0, fmt.Errorf("it is larger than the limit of %d MiB", maxFooterBytes>>20)
	}
	footer, raw := new(format.FileMetaData), make([]byte, n)
	if _, err := data.ReadAt(raw, start); err != nil {
		return nil, 0, err
	}
	if _, err := decodeThrift(raw, footer); err != nil {
		return nil, 0, fmt.Errorf("it is damaged: %w", err)
	}
	return footer, start, nil
}

func (f *File) setGroups(footer *format.FileMetaData, footerStart int64) error {
	var rows, end int64
	for i, group := range footer.RowGroups {
		if group.NumRows == 0 {
			continue
		}
		if group.NumRows < 0 || len(group.Columns) != len(f.leaves) {
			return fmt.Errorf("row group %d has %d rows and %d of the %d columns", i+1, group.NumRows, len(group.Columns), len(f.leaves))
		}
		for _, leaf := range f.leaves {
			chunk := &group.Columns[leaf.first]
			start, length := extent(&chunk.MetaData)
			switch {
			case chunk.FilePath != "":
				return errors.New("it only lists other files; give one of those")
			case start < 0 || length < 0 || length > footerStart-start || chunk.MetaData.Type != leaf.physical:
				return fmt.Errorf("it is damaged where it describes column %.60q of row group %d", leaf.path, i+1)
			}
			end = max(end, start+length)
			leaf.allNull = leaf.allNull && chunk.MetaData.Statistics.NullCount == chunk.MetaData.NumValues
		}
		rows += group.NumRows
		f.Groups = append(f.Groups, Group{Rows: group.NumRows, End: end, chunks: group.Columns})
	}
	// Some writers leave the total at zero.
	if rows < footer.NumRows {
		return fmt.Errorf("it declares %d rows, but its row groups have %d", footer.NumRows, rows)
	}
	return nil
}

// extent locates a column chunk, which begins with its dictionary if it has one.
func extent(chunk *format.ColumnMetaData) (start, length int64) {
	start = chunk.DataPageOffset
	if offset := chunk.DictionaryPageOffset; offset > 0 && (offset < start || start == 0) {
		start = offset
	}
	return start, chunk.TotalCompressedSize
}
