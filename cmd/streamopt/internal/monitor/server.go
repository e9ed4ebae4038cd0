package monitor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"go.uber.org/zap"
)

const (
	readTimeout   = 10 * time.Second
	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	closeTimeout  = 500 * time.Millisecond
	maxHeaderSize = 64 << 10
)

// Options configure a Server.
type Options struct {
	// Address is HOST:PORT, :PORT or PORT. Without a host the server binds to
	// loopback; port 0 takes a free one.
	Address string
	// Pprof adds Go's profiler under /debug/pprof/.
	Pprof bool
	// Logger receives the server's errors; nil drops them.
	Logger *zap.Logger
}

// Server is a running HTTP server.
type Server struct {
	http    *http.Server
	address *net.TCPAddr
	done    chan struct{}
}

// Serve listens, and serves the board in the background until Close.
func Serve(board *Board, options Options) (*Server, error) {
	logger := options.Logger
	if logger == nil {
		logger = zap.NewNop()
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", withHost(options.Address))
	if err != nil {
		return nil, fmt.Errorf("cannot serve --http %s: %w", options.Address, err)
	}
	address, _ := listener.Addr().(*net.TCPAddr)
	server := &Server{
		http: &http.Server{
			Handler:        newHandler(board, options.Pprof),
			ReadTimeout:    readTimeout,
			WriteTimeout:   writeTimeout,
			IdleTimeout:    idleTimeout,
			MaxHeaderBytes: maxHeaderSize,
			ErrorLog:       zap.NewStdLog(logger),
		},
		address: address,
		done:    make(chan struct{}),
	}
	go func() {
		defer close(server.done)
		if err := server.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			logger.Error("the HTTP server stopped", zap.Error(err))
		}
	}()
	return server, nil
}

func withHost(address string) string {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	if strings.HasPrefix(address, ":") {
		return "127.0.0.1" + address
	}
	return address
}

// URL is where a browser on this machine finds the page, without a final slash.
func (s *Server) URL() string {
	if s.address.IP.IsUnspecified() {
		return fmt.Sprintf("http://127.0.0.1:%d", s.address.Port)
	}
	return "http://" + s.address.String()
}

// Close stops the server, giving requests in flight half a second.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if err != nil {
		err = s.http.Close()
	}
	<-s.done
	return err
}
