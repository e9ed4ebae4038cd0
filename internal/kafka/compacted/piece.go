package compacted

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const (
	// format covers the keys and values here, and items without a version of their own.
	format      = 1
	headerBytes = 2
	// pieceBytes is well below a broker's default limit of 1 MiB.
	pieceBytes = 512 << 10
	// maxPieces bounds a save, at 32 GiB on a default topic.
	maxPieces = 1 << 16
)

// Rank orders the saves of an item; the first number counts most.
type Rank [3]uint64

func (r Rank) below(other Rank) bool { return slices.Compare(r[:], other[:]) < 0 }

// A label tells one save of an item from the others.
type label struct {
	rank   Rank
	writer string
	pieces int
}

// A key names one piece. Pieces count from 1.
type key struct {
	model, item string
	label
	piece int
}

func (k key) bytes() []byte {
	return fmt.Appendf(nil, "%s/%s/%d.%d.%d/%s/%d/%d",
		url.PathEscape(k.model), k.item, k.rank[0], k.rank[1], k.rank[2], k.writer, k.piece, k.pieces)
}

// parseKey reports false for the records of other programs.
func parseKey(raw []byte) (k key, ok bool) {
	fields := strings.SplitN(string(raw), "/", 5)
	if len(fields) != 5 {
		return k, false
	}
	// Whatever fails to parse will not come out the same again.
	k.model, _ = url.PathUnescape(fields[0])
	k.item, k.writer = fields[1], fields[3]
	_, _ = fmt.Sscanf(fields[2], "%d.%d.%d", &k.rank[0], &k.rank[1], &k.rank[2])
	_, _ = fmt.Sscanf(fields[4], "%d/%d", &k.piece, &k.pieces)
	return k, string(k.bytes()) == string(raw) && 1 <= k.piece && k.piece <= k.pieces && k.pieces <= maxPieces
}

// cut makes the records of a save, and completes its key. limit is the
// topic's max.message.bytes, or 0.
func cut(k *key, value []byte, follows bool, limit int) ([]kafkaconn.Message, error) {
	size := pieceBytes
	if limit > 0 {
		k.piece, k.pieces = maxPieces, maxPieces // the longest key that it can come to
		size = max(min(size, limit-kafkaconn.Message{Key: k.bytes()}.Size()-headerBytes), 1)
	}
	k.pieces = max((len(value)+size-1)/size, 1)
	if k.pieces > maxPieces {
		return nil, fmt.Errorf("%d bytes would take more than %d records: raise the checkpoint topic's max.message.bytes", len(value), maxPieces)
	}
	header := [headerBytes]byte{format, 0}
	if follows {
		header[1] = 1
	}
	messages := make([]kafkaconn.Message, k.pieces)
	for i := range messages {
		k.piece = i + 1
		messages[i] = kafkaconn.Message{Key: k.bytes(), Value: slices.Concat(header[:], value[i*size:min((i+1)*size, len(value))])}
	}
	return messages, nil
}
