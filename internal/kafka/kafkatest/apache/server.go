package apache

import (
	"bytes"
	"context"
	_ "embed" // for the broker's settings
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"text/template"
	"time"
)

//go:embed server.properties
var properties string

const (
	startLimit = 3 * time.Minute
	stopLimit  = time.Minute
	clusterID  = "c3RyZWFtb3B0LXRlc3RzLg"
	readyLine  = "Kafka Server started"
	// guard runs its arguments, and kills them if its standard input ends without
	// a line. So the JVM goes with its owner, even after a SIGKILL.
	guard = `exec 3<&0; (trap '' INT TERM HUP; read -r _ <&3 || kill -9 $$) & exec "$@"`
)

// Server owns a node's JVM and its temporary directory.
type Server struct {
	Node
	// controller is the address at which the node takes part in the quorum.
	controller string
	// javaOptions size the JVM.
	javaOptions []string
	control     net.Listener

	mu  sync.Mutex
	jvm *os.Process
	// exited is closed when jvm has gone.
	exited chan struct{}
}

// Launch formats a cluster of one node, fit for benchmarks too, and returns
// when it serves. Close ends it.
func Launch(ctx context.Context, jars string) (*Server, error) {
	servers, err := launch(ctx, jars, 1, []string{"-Xmx1g"}, nil)
	if err != nil {
		return nil, err
	}
	return servers[0], nil
}

// boot formats the node's storage, starts it, and lets tests control it.
func (s *Server) boot(ctx context.Context) (err error) {
	if err := s.format(ctx); err != nil {
		return err
	}
	if err := s.do(ctx, Start); err != nil {
		return err
	}
	s.control, err = net.Listen("unix", s.path(controlSocket))
	if err != nil {
		return err
	}
	go s.serveControl(ctx)
	return nil
}

// Close kills the node and removes its files.
func (s *Server) Close() {
	if s.control != nil {
		_ = s.control.Close()
	}
	_ = s.do(context.Background(), Kill) // killing does not fail
	_ = os.RemoveAll(s.Dir)
}

func (s *Server) path(name string) string { return filepath.Join(s.Dir, name) }

// configure writes the node's settings. The overrides come last, so they win.
func (s *Server) configure(overrides []string) error {
	settings := struct {
		*Node
		Controller, Username, Password string
	}{Node: &s.Node, Controller: s.controller, Username: Username, Password: Password}
	var text bytes.Buffer
	if err := template.Must(template.New("").Parse(properties)).Execute(&text, settings); err != nil {
		return err
	}
	text.WriteString(strings.Join(overrides, "\n"))
	description, err := json.Marshal(s.Node)
	return errors.Join(err,
		os.WriteFile(s.path("server.properties"), text.Bytes(), 0o600),
		os.WriteFile(s.path(descriptionFile), description, 0o600))
}

// portsTried keeps the clusters of one process from choosing the same port.
var portsTried atomic.Int32

// choosePorts takes free ports below the range that systems hand out by
// themselves, where nothing will grab one while the node is down.
func choosePorts(addresses ...*string) error {
	const lowestPort, highestPort = 20_000, 32_000
	for len(addresses) > 0 {
		port := lowestPort + os.Getpid()%200*50 + int(portsTried.Add(1))
		if port > highestPort {
			return errors.New("no free port for Kafka")
		}
		if listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			*addresses[0], addresses = listener.Addr().String(), addresses[1:]
			_ = listener.Close()
		}
	}
	return nil
}

func (s *Server) java(args ...string) []string {
	return slices.Concat(s.javaOptions, []string{"-XX:+UseSerialGC", "-cp", filepath.Join(s.Jars, "*")}, args)
}

func (s *Server) format(ctx context.Context) error {
	args := s.java("-XX:TieredStopAtLevel=1", "kafka.tools.StorageTool", "format",
		"--cluster-id", clusterID, "--config", s.path("server.properties"))
	for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-512"} {
		args = append(args, "--add-scram", fmt.Sprintf("%s=[name=%s,password=%s]", mechanism, Username, Password))
	}
	if output, err := exec.CommandContext(ctx, "java", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("formatting Kafka's storage: %w\n%s", err, output)
	}
	return nil
}

func (s *Server) serveControl(ctx context.Context) {
	for {
		connection, err := s.control.Accept()
		if err != nil {
			return
		}
		var action [1]byte
		if _, err = io.ReadFull(connection, action[:]); err == nil {
			err = s.do(ctx, Action(action[0]))
		}
		if err != nil {
			_, _ = io.WriteString(connection, err.Error()) // the test may have gone
		}
		_ = connection.Close()
	}
}

func (s *Server) do(ctx context.Context, action Action) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if running := s.jvm != nil; running == (action == Start) {
		return nil
	}
	if action == Start {
		return s.start(ctx)
	}
	if action == Stop {
		_ = s.jvm.Signal(syscall.SIGTERM) // it may have died
		select {
		case <-s.exited:
		case <-time.After(stopLimit):
		}
	}
	_ = s.jvm.Kill() // it may have died
	<-s.exited
	s.jvm = nil
	return nil
}

func (s *Server) start(ctx context.Context) error {
	log, err := os.Create(s.path("kafka.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	guarded, lifeline, err := os.Pipe()
	if err != nil {
		return err
	}
	defer guarded.Close()
	command := exec.Command("sh", append([]string{"-c", guard, "sh", "java"}, s.java("kafka.Kafka", s.path("server.properties"))...)...)
	command.Stdin, command.Stdout, command.Stderr = guarded, log, log
	if err := command.Start(); err != nil {
		return errors.Join(err, lifeline.Close())
	}
	exited := make(chan struct{})
	s.jvm, s.exited = command.Process, exited
	go func() {
		defer close(exited)
		defer lifeline.Close()
		_ = command.Wait()                // it is always ended by a signal
		_, _ = lifeline.WriteString("\n") // dismisses the guard
	}()
	return s.awaitReady(ctx)
}

func (s *Server) awaitReady(ctx context.Context) error {
	const shownBytes = 4000
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for waiting := true; ; {
		log, err := os.ReadFile(s.path("kafka.log"))
		if err != nil || bytes.Contains(log, []byte(readyLine)) {
			return err
		}
		if !waiting {
			return fmt.Errorf("the Kafka node did not start; its log ends:\n%s", log[max(len(log)-shownBytes, 0):])
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-s.exited:
			waiting = false
		case <-ctx.Done():
			waiting = false
		}
	}
}
