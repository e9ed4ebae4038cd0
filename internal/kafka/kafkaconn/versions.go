package kafkaconn

import (
	"fmt"

	"github.com/segmentio/kafka-go/protocol"
)

// oldestSafe holds, for the requests that have one, the oldest version that
// keeps this package's promises. Kafka 1.0 has them all.
var oldestSafe = map[protocol.ApiKey]int16{
	protocol.Fetch:         oldestFetch, // leaves out open transactions, and lists aborted ones
	protocol.ListOffsets:   2,           // ends a partition before its open transactions
	protocol.Metadata:      4,           // can ask about a topic without creating it
	protocol.Produce:       3,           // carries headers
	protocol.OffsetCommit:  2,           // these two keep offsets in Kafka, not in ZooKeeper
	protocol.OffsetFetch:   1,
	protocol.SaslHandshake: 1, // frames the login as requests
}

// version returns the newest version that kafka-go and the broker share.
func (c *conn) version(key protocol.ApiKey) int16 {
	return key.SelectVersion(0, c.newest[key])
}

// checkVersion says why the broker cannot be sent a kind of request. Some that
// speak the protocol leave out the administrative ones.
func (c *conn) checkVersion(key protocol.ApiKey) error {
	newest, known := c.newest[key]
	switch {
	case key == protocol.ApiVersions:
		return nil
	case !known:
		return permanent(fmt.Errorf("%w %s requests", errUnsupported, key))
	case newest < oldestSafe[key]:
		return permanent(fmt.Errorf("%w version %d of %s requests, only up to %d: it is too old, and must be Kafka 1.0 or later",
			errUnsupported, oldestSafe[key], key, newest))
	case c.oldest[key] > key.MaxVersion():
		return permanent(fmt.Errorf("%w version %d of %s requests, only %d and later: it is too new for this release of streamopt",
			errUnsupported, key.MaxVersion(), key, c.oldest[key]))
	}
	return nil
}
