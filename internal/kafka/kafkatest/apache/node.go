// Package apache runs Apache Kafka on loopback for tests and benchmarks. One
// process owns a node's JVM, through a [Server]; the tests that it starts find
// the node through their environment and ask it for restarts. A test that needs
// several nodes, or other settings, calls [LaunchCluster].
package apache

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest/pki"
)

// Variable names the environment variable that holds a node's directory.
const Variable = "KAFKATEST_NODE"

// The one login that the SASL listener accepts, under every mechanism.
const (
	Username = "tester"
	Password = "only-for-tests-7Qx"
)

const (
	descriptionFile = "node.json"
	controlSocket   = "control"
)

// Node says where a node listens.
type Node struct {
	Plain, TLS, MutualTLS, SASL string
	Certificates                pki.Files
	Dir                         string
	// Jars is the directory of Kafka's jars, for a test that launches a cluster.
	Jars string
}

// Action is something that a test can ask of the node.
type Action byte

// Each action does nothing if the node is already in the state it leads to.
const (
	Start Action = iota + 1
	Stop
	Kill
)

// Available reports whether the environment names a node.
func Available() bool { return os.Getenv(Variable) != "" }

// Attach finds the node that the environment names.
func Attach() (*Node, error) {
	description, err := os.ReadFile(filepath.Join(os.Getenv(Variable), descriptionFile))
	if err != nil {
		return nil, fmt.Errorf("%s does not name a running node: %w", Variable, err)
	}
	node := new(Node)
	return node, json.Unmarshal(description, node)
}

// Do returns when the node has stopped, or serves again.
func (n *Node) Do(action Action) error {
	connection, err := net.Dial("unix", filepath.Join(n.Dir, controlSocket))
	if err != nil {
		return err
	}
	defer connection.Close()
	if _, err := connection.Write([]byte{byte(action)}); err != nil {
		return err
	}
	complaint, err := io.ReadAll(connection)
	if len(complaint) > 0 {
		return errors.New(string(complaint))
	}
	return err
}
