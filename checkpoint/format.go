package checkpoint

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/streamopt/streamopt/iterate"
)

const (
	magic   = "STRMCKPT"
	version = 1

	prefixSize   = len(magic) + 4
	checksumSize = 4
	lengthSize   = 8
	sectionCount = 3
)

// checksum is CRC-32C. Its table is built on first use, which a run without
// checkpoints never pays for.
func checksum(sum uint32, data []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), data)
}

// Encode writes c in the current format.
func (c *Checkpoint) Encode(w io.Writer) error {
	header, err := json.Marshal(c)
	if err != nil {
		return err
	}
	var message []byte
	if c.Iterate != nil {
		if message, err = c.Iterate.Encode(); err != nil {
			return err
		}
	}
	front := binary.LittleEndian.AppendUint32([]byte(magic), version)
	for _, section := range [sectionCount][]byte{header, message, c.Model} {
		front = binary.LittleEndian.AppendUint64(front, uint64(len(section)))
	}
	front = append(append(front, header...), message...)
	sum := binary.LittleEndian.AppendUint32(nil, checksum(checksum(0, front), c.Model))

	// The model is most of the bytes, so it is written from where it lies.
	for _, part := range [][]byte{front, c.Model, sum} {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}

// Decode reads a checkpoint of this or an earlier format. The result's Model
// shares memory with data. Every error is [ErrDamaged] or [ErrNewer].
func Decode(data []byte) (*Checkpoint, error) {
	if len(data) < prefixSize+checksumSize {
		return nil, fmt.Errorf("%w: it has only %d bytes", ErrDamaged, len(data))
	}
	if !bytes.HasPrefix(data, []byte(magic)) {
		return nil, fmt.Errorf("%w: it does not begin with %s", ErrDamaged, magic)
	}
	body, sum := data[:len(data)-checksumSize], data[len(data)-checksumSize:]
	if checksum(0, body) != binary.LittleEndian.Uint32(sum) {
		return nil, fmt.Errorf("%w: its checksum does not match", ErrDamaged)
	}
	if v := binary.LittleEndian.Uint32(body[len(magic):]); v > version {
		return nil, fmt.Errorf("%w: its format is version %d and this release reads up to %d; upgrade streamopt", ErrNewer, v, version)
	}
	c, err := decodeSections(body[prefixSize:])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return c, nil
}

func decodeSections(data []byte) (*Checkpoint, error) {
	sections, ok := split(data)
	if !ok {
		return nil, errors.New("the lengths of its sections do not add up")
	}
	header, message, model := sections[0], sections[1], sections[2]
	c := &Checkpoint{Model: model}
	if err := json.Unmarshal(header, c); err != nil {
		return nil, err
	}
	if len(message) == 0 {
		return c, nil
	}
	var err error
	c.Iterate, err = iterate.Parse(message)
	return c, err
}

func split(data []byte) (sections [sectionCount][]byte, ok bool) {
	if len(data) < sectionCount*lengthSize {
		return sections, false
	}
	rest := data[sectionCount*lengthSize:]
	for i := range sections {
		length := binary.LittleEndian.Uint64(data[i*lengthSize:])
		if length > uint64(len(rest)) {
			return sections, false
		}
		sections[i], rest = rest[:length:length], rest[length:]
	}
	return sections, len(rest) == 0
}
