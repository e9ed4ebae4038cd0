package kafkaconn

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/option"
)

const (
	clientID = "streamopt"
	// maxResponseBytes is above the 100 MiB that a broker accepts by default.
	maxResponseBytes = 256 << 20
	// frameHeaderBytes covers a response's size and correlation ID.
	frameHeaderBytes = 8
	// tlsAlert is the first byte of what a TLS port answers to plain text.
	tlsAlert = 0x15
)

// oldestSafe holds, for the requests that have one, the oldest version that
// keeps this package's promises. Kafka 1.0 has all but the last, which is optional.
var oldestSafe = map[protocol.ApiKey]int16{
	protocol.Fetch:                4, // leaves out open transactions, and lists aborted ones
	protocol.ListOffsets:          2, // ends a partition before its open transactions
	protocol.Metadata:             4, // can ask about a topic without creating it
	protocol.Produce:              3, // carries headers
	protocol.OffsetCommit:         2, // these two keep offsets in Kafka, not in ZooKeeper
	protocol.OffsetFetch:          1,
	protocol.SaslHandshake:        1, // frames the login as requests
	protocol.OffsetForLeaderEpoch: 2, // may be sent by consumers
}

// roundTrip exchanges one of kafka-go's requests for its response.
func roundTrip[Response protocol.Message](c *conn, request protocol.Message) (none Response, err error) {
	key := request.ApiKey()
	version, err := c.beginRequest(key, key.MaxVersion())
	if err != nil {
		return none, err
	}
	if prepared, ok := request.(protocol.PreparedMessage); ok {
		prepared.Prepare(version)
	}
	c.request.Reset()
	if err := protocol.WriteRequest(&c.request, version, c.correlation, clientID, request); err != nil {
		return none, err
	}
	var frame []byte
	if err := c.exchange(c.request.Bytes(), &frame); err != nil {
		return none, err
	}
	_, message, err := protocol.ReadResponse(bytes.NewReader(frame), key, version)
	response, ok := message.(Response)
	if err != nil || !ok {
		return none, errMalformed
	}
	c.noteThrottle(key, throttleMillis(response), key != protocol.Produce || version >= produceWithClientThrottle)
	return response, nil
}

var kmsgFormatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))

// roundTripKmsg is roundTrip for the requests that kafka-go lacks or misreads.
// The request's version is lowered to what the broker knows. The bytes of the
// response point into frame, whose memory is reused.
func roundTripKmsg[Response kmsg.Response](c *conn, request kmsg.Request, frame *[]byte) (none Response, err error) {
	key := protocol.ApiKey(request.Key())
	version, err := c.beginRequest(key, request.GetVersion())
	if err != nil {
		return none, err
	}
	request.SetVersion(version)
	if err := c.exchange(kmsgFormatter.AppendRequest(nil, request, c.correlation), frame); err != nil {
		return none, err
	}
	response := request.ResponseKind()
	if err := decodeKmsg(response, (*frame)[frameHeaderBytes:]); err != nil {
		return none, err
	}
	if throttled, ok := response.(kmsg.ThrottleResponse); ok {
		millis, clientWaits := throttled.Throttle()
		c.noteThrottle(key, millis, clientWaits)
	}
	return response.(Response), nil
}

// decodeKmsg reads what follows a response's correlation ID. In newer versions
// that begins with tagged fields, of which none is defined yet.
func decodeKmsg(response kmsg.Response, body []byte) error {
	p := kbin.Reader{Src: body}
	if response.IsFlexible() {
		kmsg.SkipTags(&p)
	}
	if !p.Ok() || response.ReadFrom(p.Src) != nil {
		return errMalformed
	}
	return nil
}

// beginRequest waits until a request may be sent, and chooses its version.
func (c *conn) beginRequest(key protocol.ApiKey, ourNewest int16) (version int16, err error) {
	if err := c.checkVersion(key, ourNewest); err != nil {
		return 0, err
	}
	if err := c.awaitThrottle(key); err != nil {
		return 0, err
	}
	if err := c.renewSession(); err != nil {
		return 0, err
	}
	c.correlation++
	return min(ourNewest, c.versions[key].MaxVersion), nil
}

// checkVersion says why the broker cannot be sent a kind of request. Some that
// speak the protocol leave out the administrative ones.
func (c *conn) checkVersion(key protocol.ApiKey, ourNewest int16) error {
	switch offered, known := c.versions[key]; {
	case key == protocol.ApiVersions:
		return nil
	case !known:
		return permanent(fmt.Errorf("%w %s requests", errUnsupported, key))
	case offered.MaxVersion < oldestSafe[key]:
		return permanent(fmt.Errorf("%w version %d of %s requests, only up to %d: it is too old, and must be Kafka 1.0 or later",
			errUnsupported, oldestSafe[key], key, offered.MaxVersion))
	case offered.MinVersion > ourNewest:
		return permanent(fmt.Errorf("%w version %d of %s requests, only %d and later: it is too new for this release of streamopt",
			errUnsupported, ourNewest, key, offered.MinVersion))
	}
	return nil
}

// exchange writes a request, and reads its whole response, header included.
func (c *conn) exchange(request []byte, response *[]byte) error {
	if _, err := c.socket.Write(request); err != nil {
		return err
	}
	frame := slices.Grow((*response)[:0], frameHeaderBytes)[:frameHeaderBytes]
	n, err := io.ReadFull(c.socket, frame)
	header := kbin.Reader{Src: frame}
	size, correlation := int(header.Int32()), header.Int32()
	switch {
	case n > 0 && frame[0] == tlsAlert:
		return fmt.Errorf("it expects TLS: set %s", option.TLS)
	case err != nil:
		return err
	case correlation != c.correlation || size < 4:
		return errors.New("it does not answer in the Kafka protocol")
	case size > maxResponseBytes:
		return permanent(fmt.Errorf("its response of %d bytes is above the limit of %d", size, maxResponseBytes))
	}
	// The size counts the correlation ID, but not its own four bytes.
	*response = slices.Grow(frame, size-4)[:size+4]
	_, err = io.ReadFull(c.socket, (*response)[frameHeaderBytes:])
	return err
}
