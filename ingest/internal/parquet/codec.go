package parquet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

var errSize = errors.New("a page does not decompress to the size that it declares")

// zstdDecoder starts no goroutine, and never writes beyond the room that it is given.
var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
})

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// decompress fills dst from src, which must hold just that much.
func decompress(codec format.CompressionCodec, dst, src []byte) (err error) {
	var n int
	switch codec {
	case format.Uncompressed:
		copy(dst, src)
		n = len(src)
	case format.Snappy:
		if n, err = snappy.DecodedLen(src); err == nil && n == len(dst) {
			_, err = snappy.Decode(dst, src)
		}
	case format.Zstd:
		n, err = unzstd(dst, src)
	case format.Gzip:
		n, err = gunzip(dst, src)
	case format.Brotli:
		n, err = readAll(dst, brotli.NewReader(bytes.NewReader(src)))
	case format.Lz4Raw:
		n, err = lz4.UncompressBlock(src, dst)
	case format.Lz4:
		n, err = unlz4Hadoop(dst, src)
	default:
		return fmt.Errorf("the compression %s is not supported; write the file again with snappy or zstd", codec)
	}
	switch {
	case err != nil:
		return fmt.Errorf("a page is not valid %s: %w", codec, err)
	case n != len(dst):
		return errSize
	}
	return nil
}

func unzstd(dst, src []byte) (int, error) {
	decoder, err := zstdDecoder()
	if err != nil {
		return 0, err
	}
	out, err := decoder.DecodeAll(src, dst[:0])
	return len(out), err
}

func gunzip(dst, src []byte) (int, error) {
	r, err := gzip.NewReader(bytes.NewReader(src))
	if err != nil {
		return 0, err
	}
	return readAll(dst, r)
}

// readAll reads one byte more than fits, which also makes gzip verify its checksum.
func readAll(dst []byte, r io.Reader) (int, error) {
	n, err := io.ReadFull(r, dst)
	if err != nil {
		return n, err
	}
	extra, err := io.Copy(io.Discard, io.LimitReader(r, 1))
	return n + int(extra), err
}

// unlz4Hadoop reads blocks that are each led by their two sizes. Some writers
// give this codec's number to one bare block instead.
func unlz4Hadoop(dst, src []byte) (int, error) {
	const sizesBytes = 8
	filled, rest := 0, src
	for len(rest) >= sizesBytes {
		size, stored := binary.BigEndian.Uint32(rest), binary.BigEndian.Uint32(rest[4:])
		if int64(stored) > int64(len(rest)-sizesBytes) {
			break
		}
		n, err := lz4.UncompressBlock(rest[sizesBytes:][:stored], dst[filled:])
		if err != nil || n != int(size) {
			break
		}
		filled, rest = filled+n, rest[sizesBytes:][stored:]
	}
	if len(rest) == 0 {
		return filled, nil
	}
	return lz4.UncompressBlock(src, dst)
}
