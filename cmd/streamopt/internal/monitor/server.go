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

	"github.com/streamopt/streamopt/config"
)

const (
	readTimeout   = 10 * time.Second
	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	closeTimeout  = 500 * time.Millisecond
	maxHeaderSize = 64 << 10
)

// Server is a running HTTP server.
type Server struct {
	http    *http.Server
	address *net.TCPAddr
	done    chan struct{}
}

// Serve listens, and serves the board in the background until Close. The address
// is HOST:PORT, :PORT or PORT; without a host it is on loopback, and port 0 takes a free one.
func Serve(board *Board, options config.HTTP, log *zap.Logger) (*Server, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", withHost(options.Addr))
	if err != nil {
		return nil, fmt.Errorf("cannot serve --http %s: %w", options.Addr, err)
	}
	address, _ := listener.Addr().(*net.TCPAddr)
	server := &Server{
		http: &http.Server{
			Handler:        newHandler(board, options.Pprof),
			ReadTimeout:    readTimeout,
			WriteTimeout:   writeTimeout,
			IdleTimeout:    idleTimeout,
			MaxHeaderBytes: maxHeaderSize,
			ErrorLog:       zap.NewStdLog(log),
		},
		address: address,
		done:    make(chan struct{}),
	}
	go func() {
		defer close(server.done)
		if err := server.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server stopped", zap.Error(err))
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
