// Package textfile turns a text file of any common encoding into UTF-8 and
// cuts it into records, waiting for no more input than it must.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/streamopt/streamopt/internal/option"
)

// CheckCharset reports whether Open knows the name. The empty name is valid.
func CheckCharset(name string) error {
	if _, err := htmlindex.Get(name); err != nil && name != "" {
		return fmt.Errorf("unknown %s %q: use a name such as windows-1252, shift_jis or utf-16le", option.Charset, name)
	}
	return nil
}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// marks lists byte-order marks, each before any that is its prefix.
var marks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xef\xbb\xbf", nil},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

// foreign lists files that people try, with what to do instead.
var foreign = []struct{ magic, advice string }{
	{"PK\x03\x04", "a zip archive, .npz file or workbook; unpack it, or save the sheet as CSV"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"},
	{"PAR1\x15", "a Parquet file; convert it to CSV or .npy"},
	{"\x89HDF", "an HDF5 file; convert it to CSV or .npy"},
	{"Obj\x01", "an Avro container file; convert it to JSON Lines"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in through zstdcat"},
	{"\xfd7zXZ", "compressed with xz; pipe it in through xzcat"},
	{"BZh91AY", "compressed with bzip2; pipe it in through bzcat"},
}

// StartsWith waits for no more bytes than it must, since a pipe may be slow.
func StartsWith(r *bufio.Reader, magic string) bool {
	for n := 1; n <= len(magic); n++ {
		if head, _ := r.Peek(n); string(head) != magic[:n] {
			return false
		}
	}
	return true
}

// Open returns the text of r without its byte-order mark. Text that has no
// mark, no charset and is not UTF-16 passes unchanged: digits are the same in
// UTF-8 and in every legacy code page.
func Open(r *bufio.Reader, charset string) (io.Reader, error) {
	for _, m := range marks {
		if StartsWith(r, m.mark) {
			_, err := r.Discard(len(m.mark))
			if m.encoding == nil {
				return r, err
			}
			return m.encoding.NewDecoder().Reader(r), err
		}
	}
	for _, f := range foreign {
		if StartsWith(r, f.magic) {
			return nil, errors.New("this is " + f.advice)
		}
	}
	if declared, err := htmlindex.Get(charset); err == nil {
		return declared.NewDecoder().Reader(r), nil
	}
	return openUnmarked(r)
}

// openUnmarked lets only two bytes choose the encoding, so that it does not
// depend on how much of a pipe has arrived.
func openUnmarked(r *bufio.Reader) (io.Reader, error) {
	if _, err := r.Peek(2); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	head, _ := r.Peek(r.Buffered())
	guess := encoding.Nop
	if len(head) >= 2 && head[0] != 0 && head[1] == 0 {
		guess = utf16LE
	} else if len(head) >= 2 && head[0] == 0 && head[1] != 0 {
		guess = utf16BE
	}
	if text, _ := guess.NewDecoder().Bytes(head); controls(text) > max(len(text)/20, 4) {
		return nil, fmt.Errorf("this is neither text nor .npy; for bare floats give %s, and %s", option.FloatFormat, option.Dim)
	}
	if guess == encoding.Nop {
		return r, nil
	}
	return guess.NewDecoder().Reader(r), nil
}

func controls(text []byte) (n int) {
	for _, c := range text {
		if c < ' ' && bytes.IndexByte([]byte("\t\r\n\x1b"), c) < 0 {
			n++
		}
	}
	return n
}
