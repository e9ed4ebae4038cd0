package kafkaconn

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"

	"github.com/streamopt/streamopt/internal/option"
)

const (
	clientID = "streamopt"
	// silenceLimit is how long a broker may send or accept nothing before the
	// connection is given up. A large transfer that keeps moving may take longer.
	silenceLimit = 15 * time.Second
	// maxResponseBytes is above the 100 MiB that a broker accepts by default.
	maxResponseBytes = 256 << 20
	// frameHeaderBytes covers a response's size and correlation ID.
	frameHeaderBytes = 8
	tlsAlert         = 0x15
)

// conn is one authenticated connection, used by one goroutine at a time.
type conn struct {
	dialer  *dialer
	address string
	socket  patientConn
	// ctx is that of the present use, and ends any wait before a request.
	ctx context.Context
	// oldest and newest bound the versions of each request that the broker knows.
	oldest, newest map[protocol.ApiKey]int16
	// renewAt is when to log in again, or zero if the session does not end.
	renewAt time.Time
	// mutedUntil is when a throttling broker reads from this connection again.
	mutedUntil time.Time

	correlation int32
	request     bytes.Buffer
}

// patientConn renews its deadline whenever bytes move.
type patientConn struct{ net.Conn }

func (c patientConn) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(silenceLimit)) // a closed socket fails below
	return c.Conn.Read(p)
}

func (c patientConn) Write(p []byte) (written int, err error) {
	for chunk := range slices.Chunk(p, 1<<20) {
		_ = c.SetWriteDeadline(time.Now().Add(silenceLimit)) // a closed socket fails below
		n, err := c.Conn.Write(chunk)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// close drops the socket under any TLS layer, whose farewell could block.
func (c *conn) close() {
	socket := c.socket.Conn
	if layered, ok := socket.(interface{ NetConn() net.Conn }); ok {
		socket = layered.NetConn()
	}
	_ = socket.Close() // nothing is buffered, so nothing can be lost
}

// prepare waits until a request may be sent.
func (c *conn) prepare(key protocol.ApiKey) error {
	if err := c.awaitThrottle(key); err != nil {
		return err
	}
	return c.renewSession()
}

// send writes one of kafka-go's requests.
func (c *conn) send(request protocol.Message) error {
	if err := c.checkVersion(request.ApiKey()); err != nil {
		return err
	}
	if err := c.prepare(request.ApiKey()); err != nil {
		return err
	}
	if prepared, ok := request.(protocol.PreparedMessage); ok {
		prepared.Prepare(c.version(request.ApiKey()))
	}
	c.correlation++
	c.request.Reset()
	if err := protocol.WriteRequest(&c.request, c.version(request.ApiKey()), c.correlation, clientID, request); err != nil {
		return err
	}
	_, err := c.socket.Write(c.request.Bytes())
	return err
}

// sendFlexible writes a request whose body was built here.
func (c *conn) sendFlexible(key protocol.ApiKey, version int16, body builder) error {
	if err := c.prepare(key); err != nil {
		return err
	}
	c.correlation++
	frame := make(builder, 4, 32+len(body))
	frame.int16(int16(key))
	frame.int16(version)
	frame.int32(c.correlation)
	frame.int16(int16(len(clientID)))
	frame.raw([]byte(clientID))
	frame.noTags()
	frame.raw(body)
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-4))
	_, err := c.socket.Write(frame)
	return err
}

// receive reads a whole response, header included, reusing dst.
func (c *conn) receive(dst []byte) ([]byte, error) {
	dst = slices.Grow(dst[:0], frameHeaderBytes)[:frameHeaderBytes]
	if n, err := io.ReadFull(c.socket, dst); n > 0 && dst[0] == tlsAlert {
		return dst, fmt.Errorf("it expects TLS: set %s", option.TLS)
	} else if err != nil {
		return dst, err
	}
	header := parser{rest: dst}
	size, correlation := int(header.int32()), header.int32()
	if correlation != c.correlation || size < 4 {
		return dst, errors.New("it does not answer in the Kafka protocol")
	}
	if size > maxResponseBytes {
		return dst, permanent(fmt.Errorf("its response of %d bytes is above the limit of %d", size, maxResponseBytes))
	}
	dst = slices.Grow(dst, size-4)[:size+4]
	_, err := io.ReadFull(c.socket, dst[frameHeaderBytes:])
	return dst, err
}

// roundTrip exchanges one of kafka-go's requests for its response.
func roundTrip[Response protocol.Message](c *conn, request protocol.Message) (response Response, err error) {
	if err := c.send(request); err != nil {
		return response, err
	}
	frame, err := c.receive(nil)
	if err != nil {
		return response, err
	}
	_, message, err := protocol.ReadResponse(bytes.NewReader(frame), request.ApiKey(), c.version(request.ApiKey()))
	response, ok := message.(Response)
	if err != nil || !ok {
		return response, errMalformed
	}
	c.noteThrottle(request.ApiKey(), throttleOf(response))
	return response, nil
}

// use runs exchange, and closes the connection if it fails or ctx ends first.
func (c *conn) use(ctx context.Context, exchange func(*conn) error) error {
	c.ctx = ctx
	stop := context.AfterFunc(ctx, c.close)
	err := exchange(c)
	// Time that ran out while waiting for a token is not the broker's fault.
	if !stop() && (!timedOut(ctx.Err()) || !errors.As(err, new(credentialsError))) {
		return ctx.Err()
	}
	if err != nil {
		c.close()
	}
	return err
}
