package kafkatest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
)

// NoLeader is what [Cluster.Leader] gives for a partition without one.
const NoLeader = -1

// Dedicated launches Apache Kafka for this test alone, or skips the test. The
// nodes are numbered from 1, and each setting, "key=value", goes to all of
// them. Of three nodes, two must be up for a leader to be elected.
//
// A launch takes a while, so let subtests share one through [Cluster.For].
// Under an authorizer, make User:ANONYMOUS a super user: the nodes and the
// Cluster's own client use the plain listener.
func Dedicated(tb testing.TB, nodes int, settings ...string) *Cluster {
	tb.Helper()
	// The test's own context would end before its cleanups, which may start nodes.
	servers, err := apache.LaunchCluster(context.WithoutCancel(tb.Context()), sharedNode(tb).Jars, nodes, settings...)
	if err != nil {
		tb.Fatal(err)
	}
	var addresses []string
	for _, server := range servers {
		tb.Cleanup(server.Close)
		addresses = append(addresses, server.Plain)
	}
	c := &Cluster{Brokers: strings.Join(addresses, ","), node: &servers[0].Node, nodes: servers}
	return c.For(tb)
}

// For returns a [Dedicated] cluster to a subtest, with every node serving.
func (c *Cluster) For(tb testing.TB) *Cluster {
	tb.Helper()
	shared := At(tb, c.Brokers)
	shared.node, shared.nodes = c.node, c.nodes
	for i := range c.nodes {
		shared.StartNode(int32(i + 1))
	}
	shared.Await("every node to be listed", func() bool {
		response, err := (&kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{}}).RequestWith(shared.context(), shared.client)
		return err == nil && len(response.Brokers) == len(c.nodes)
	})
	return shared
}

// Node says where a node of a [Dedicated] cluster listens.
func (c *Cluster) Node(id int32) *apache.Node { return &c.nodes[id-1].Node }

// StartNode returns when the node serves again, with its log.
func (c *Cluster) StartNode(id int32) {
	c.t.Helper()
	c.must(c.Node(id).Do(apache.Start))
}

// StopNode shuts a node down in good order, so that it hands its partitions over.
func (c *Cluster) StopNode(id int32) {
	c.t.Helper()
	c.must(c.Node(id).Do(apache.Stop))
}

// KillNode ends a node without warning. The others notice after a few seconds.
func (c *Cluster) KillNode(id int32) {
	c.t.Helper()
	c.must(c.Node(id).Do(apache.Kill))
}

// Leader returns the node that leads a partition, or [NoLeader].
func (c *Cluster) Leader(topic string, partition int32) int32 {
	c.t.Helper()
	for _, described := range c.describe(topic) {
		if described.Partition == partition {
			return described.Leader
		}
	}
	return NoLeader
}

// AwaitLeader returns when the given node, or [NoLeader], leads a partition.
func (c *Cluster) AwaitLeader(topic string, partition, node int32) {
	c.t.Helper()
	c.Await(fmt.Sprintf("node %d to lead partition %d", node, partition), func() bool { return c.Leader(topic, partition) == node })
}

// AwaitInSync returns when every replica of a topic has caught up, which a
// rolling restart waits for between nodes.
func (c *Cluster) AwaitInSync(topic string) {
	c.t.Helper()
	c.Await("the replicas of "+topic, func() bool {
		partitions := c.describe(topic)
		return len(partitions) > 0 && !slices.ContainsFunc(partitions, func(p kmsg.MetadataResponseTopicPartition) bool {
			return len(p.ISR) < len(p.Replicas)
		})
	})
}
