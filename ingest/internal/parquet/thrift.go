package parquet

import (
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// decodeThrift reads the structure at the start of raw, and returns its length.
func decodeThrift[T format.FileMetaData | format.PageHeader](raw []byte, into *T) (length int, err error) {
	defer recoverAs(&err)
	r := boundedThrift{new(thrift.CompactProtocol).NewReaderFromBytes(raw), len(raw)}
	err = thrift.NewDecoder(r).Decode(into)
	return r.BytesRead(), err
}

// thriftReader lets the interface be embedded, although it has a method of its own name.
type thriftReader = thrift.Reader

// boundedThrift refuses a list that the data cannot hold, before room is made for it.
type boundedThrift struct {
	thriftReader
	size int
}

func (r boundedThrift) ReadList() (thrift.List, error) {
	list, err := r.thriftReader.ReadList()
	if err == nil && int(list.Size) > r.size-r.BytesRead() {
		return list, io.ErrUnexpectedEOF
	}
	return list, err
}

// recoverAs turns a panic of the library's decoders, which damaged data can cause, into an error.
func recoverAs(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
}
