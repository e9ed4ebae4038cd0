package kafkaconn

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
)

// silenceLimit is how long a broker may send or accept nothing before the
// connection is given up. A large transfer that keeps moving may take longer.
const silenceLimit = 15 * time.Second

// conn is one authenticated connection, used by one goroutine at a time.
type conn struct {
	dialer  *dialer
	address string
	socket  patientConn
	// ctx is that of the present use, and ends any wait before a request.
	ctx context.Context
	// versions holds the range of each request that the broker knows.
	versions map[protocol.ApiKey]apiversions.ApiKeyResponse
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
	const writeChunkBytes = 1 << 20
	for chunk := range slices.Chunk(p, writeChunkBytes) {
		_ = c.SetWriteDeadline(time.Now().Add(silenceLimit)) // a closed socket fails below
		n, err := c.Conn.Write(chunk)
		written += n
		if err != nil {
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

// use runs exchange, and closes the connection if it fails or ctx ends first.
func (c *conn) use(ctx context.Context, exchange func() error) error {
	c.ctx = ctx
	stop := context.AfterFunc(ctx, c.close)
	err := exchange()
	// Time that ran out while waiting for a token is not the broker's fault.
	if !stop() && (!timedOut(ctx.Err()) || !errors.As(err, new(credentialsError))) {
		return ctx.Err()
	}
	if err != nil {
		c.close()
	}
	return err
}
