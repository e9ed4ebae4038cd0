package parquet

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
)

const (
	maxPageBytes   = 1 << 30
	maxPageEntries = 1 << 28
	// A page's header is short, unless it has statistics of long strings.
	usualHeaderBytes, maxHeaderBytes = 1 << 10, 16 << 20
)

var errHeader = errors.New("a page's header is damaged")

// pages reads the pages of one column chunk, and holds the current one.
type pages struct {
	leaf  *node
	chunk *io.SectionReader
	codec format.CompressionCodec
	// offset is that of the next page in the chunk, and unread counts the entries from there on.
	offset, unread int64

	// entries counts the page's values and nulls. It has that many of each kind
	// of level, or none if the column's are all zero.
	entries                  int
	definitions, repetitions []uint8
	// If indexed is set, the page's values are those of the dictionary at indices.
	indexed    bool
	indices    []int32
	own        values
	dictionary values

	stored, plain []byte // the page before and after decompression
}

// open turns to another chunk of the same column, and keeps the buffers.
func (p *pages) open(file io.ReaderAt, chunk *format.ColumnMetaData) {
	start, length := extent(chunk)
	p.chunk, p.codec = io.NewSectionReader(file, start, length), chunk.Codec
	p.offset, p.unread, p.entries, p.dictionary = 0, chunk.NumValues, 0, values{}
}

// value returns the page's value i, not counting nulls.
func (p *pages) value(i int) []byte {
	if p.indexed {
		return p.dictionary.at(int(p.indices[i]))
	}
	return p.own.at(i)
}

// next reads up to the next page that has entries.
func (p *pages) next() (err error) {
	defer recoverAs(&err)
	for p.entries = 0; p.entries == 0; {
		header, err := p.readStored()
		if err != nil {
			return err
		}
		switch size := int(header.UncompressedPageSize); {
		case header.Type == format.DataPage && header.DataPageHeader.Valid:
			err = p.decodeV1(&header.DataPageHeader.V, size)
		case header.Type == format.DataPageV2 && header.DataPageHeaderV2.Valid:
			err = p.decodeV2(&header.DataPageHeaderV2.V, size)
		case header.Type == format.DictionaryPage && header.DictionaryPageHeader.Valid:
			err = p.decodeDictionary(int(header.DictionaryPageHeader.V.NumValues), size)
		case header.Type != format.IndexPage:
			err = errHeader
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readStored reads the next page as it is in the file.
func (p *pages) readStored() (*format.PageHeader, error) {
	header, err := p.readHeader()
	if err != nil {
		return nil, err
	}
	size := int64(header.CompressedPageSize)
	switch {
	case size < 0 || size > p.chunk.Size()-p.offset || header.UncompressedPageSize < 0:
		return nil, errHeader
	case max(header.CompressedPageSize, header.UncompressedPageSize) > maxPageBytes:
		return nil, fmt.Errorf("a page is larger than the limit of %d MiB", maxPageBytes>>20)
	}
	if err := p.read(size); err != nil {
		return nil, err
	}
	p.offset += size
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(p.stored) {
		return nil, errors.New("a page does not match its checksum")
	}
	return header, nil
}

func (p *pages) read(size int64) error {
	p.stored = resize(p.stored, int(size))
	if n, err := p.chunk.ReadAt(p.stored, p.offset); n < len(p.stored) {
		return err
	}
	return nil
}

// readHeader tries ever longer reads, since a header does not state its own length.
func (p *pages) readHeader() (*format.PageHeader, error) {
	remaining := min(p.chunk.Size()-p.offset, maxHeaderBytes)
	for size := int64(usualHeaderBytes); ; size *= 16 {
		if err := p.read(min(size, remaining)); err != nil {
			return nil, err
		}
		header := new(format.PageHeader)
		if length, err := decodeThrift(p.stored, header); err == nil {
			p.offset += int64(length)
			return header, nil
		}
		if size >= remaining {
			return nil, errHeader
		}
	}
}

func (p *pages) decompress(src []byte, size int) ([]byte, error) {
	if len(src) == size && (size == 0 || p.codec == format.Uncompressed) {
		return src, nil
	}
	p.plain = resize(p.plain, size)
	return p.plain, decompress(p.codec, p.plain, src)
}

func (p *pages) decodeDictionary(n, size int) error {
	data, err := p.decompress(p.stored, size)
	if err != nil {
		return err
	}
	if n < 0 {
		return errHeader
	}
	return p.dictionary.decode(&p.leaf.scalarType, format.Plain, bytes.Clone(data), n)
}

// decodeV1 reads a page whose levels are compressed together with its values.
func (p *pages) decodeV1(header *format.DataPageHeader, size int) error {
	data, err := p.decompress(p.stored, size)
	if err != nil {
		return err
	}
	cutLevels := func(highest uint8, encoding format.Encoding) (levels []byte) {
		switch {
		case err != nil || highest == 0:
		case encoding != format.RLE:
			err = unsupported(encoding)
		default:
			levels, data, err = cutPrefixed(data)
		}
		return levels
	}
	repetitions := cutLevels(p.leaf.repetition, header.RepetitionLevelEncoding)
	definitions := cutLevels(p.leaf.definition, header.DefinitionLevelEncoding)
	if err != nil {
		return err
	}
	return p.decode(int(header.NumValues), repetitions, definitions, header.Encoding, data)
}

// decodeV2 reads a page whose levels come first, uncompressed.
func (p *pages) decodeV2(header *format.DataPageHeaderV2, size int) (err error) {
	first, second := int(header.RepetitionLevelsByteLength), int(header.DefinitionLevelsByteLength)
	if first < 0 || second < 0 || first+second > min(len(p.stored), size) {
		return errHeader
	}
	data := p.stored[first+second:]
	if !header.IsCompressed.Valid || header.IsCompressed.V {
		if data, err = p.decompress(data, size-first-second); err != nil {
			return err
		}
	}
	return p.decode(int(header.NumValues), p.stored[:first], p.stored[first:][:second], header.Encoding, data)
}

func (p *pages) decode(entries int, repetitions, definitions []byte, encoding format.Encoding, data []byte) (err error) {
	switch {
	case entries < 0 || int64(entries) > p.unread:
		return errHeader
	case entries > maxPageEntries:
		return fmt.Errorf("a page has more than the limit of %d values", maxPageEntries)
	}
	p.repetitions, err = decodeLevels(p.repetitions, repetitions, p.leaf.repetition, entries)
	if err != nil {
		return err
	}
	p.definitions, err = decodeLevels(p.definitions, definitions, p.leaf.definition, entries)
	if err != nil {
		return err
	}
	present := entries
	if p.leaf.definition > 0 {
		present = bytes.Count(p.definitions, []byte{p.leaf.definition})
	}
	p.entries, p.unread = entries, p.unread-int64(entries)
	p.indexed = present > 0 && (encoding == format.RLEDictionary || encoding == format.PlainDictionary) //nolint:staticcheck // older files have it
	if p.indexed {
		return p.decodeIndices(data, present)
	}
	return p.own.decode(&p.leaf.scalarType, encoding, data, present)
}

func decodeLevels(dst []uint8, src []byte, highest uint8, n int) ([]uint8, error) {
	if highest == 0 {
		return nil, nil
	}
	return decodeRuns(dst, src, bits.Len8(highest), n, (*rle.Encoding).DecodeLevels)
}

func (p *pages) decodeIndices(data []byte, n int) (err error) {
	if len(data) == 0 || data[0] > 32 {
		return errCount
	}
	p.indices, err = decodeRuns(p.indices, data[1:], int(data[0]), n, (*rle.Encoding).DecodeInt32)
	if err == nil && slices.ContainsFunc(p.indices, func(i int32) bool { return uint32(i) >= uint32(p.dictionary.count) }) {
		return errors.New("a page refers to a value that its dictionary lacks")
	}
	return err
}
