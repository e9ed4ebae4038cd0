package apache

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest/pki"
)

// LaunchCluster starts small nodes, numbered from 1, and returns when all
// serve. Each is both broker and controller, so elections need most of them to
// be up. A setting reads "key=value", and overrides the usual one. The caller
// closes every node.
func LaunchCluster(ctx context.Context, jars string, nodes int, settings ...string) ([]*Server, error) {
	replicated := []string{
		fmt.Sprint("default.replication.factor=", nodes),
		fmt.Sprint("offsets.topic.replication.factor=", nodes),
		fmt.Sprint("transaction.state.log.replication.factor=", nodes),
		"offsets.topic.num.partitions=3",
		// A killed node loses its partitions after four seconds, not nine.
		"broker.heartbeat.interval.ms=500", "broker.session.timeout.ms=4000",
		// Only a test moves leaders.
		"auto.leader.rebalance.enable=false",
	}
	return launch(ctx, jars, nodes, []string{"-Xmx256m", "-XX:TieredStopAtLevel=1"}, append(replicated, settings...))
}

func launch(ctx context.Context, jars string, nodes int, javaOptions, settings []string) ([]*Server, error) {
	var servers []*Server
	for range nodes {
		servers = append(servers, &Server{Node: Node{Jars: jars}, javaOptions: javaOptions})
	}
	err := configureAll(servers, settings)
	if err == nil {
		var booting errgroup.Group // together, since none serves before there is a quorum
		for _, s := range servers {
			booting.Go(func() error { return s.boot(ctx) })
		}
		err = booting.Wait()
	}
	if err != nil {
		for _, s := range servers {
			s.Close()
		}
		return nil, err
	}
	return servers, nil
}

// configureAll gives the nodes one quorum and one set of certificates.
func configureAll(servers []*Server, settings []string) (err error) {
	var voters []string
	for i, s := range servers {
		s.Dir, err = os.MkdirTemp("", "kafka-")
		if err != nil {
			return err
		}
		if err := choosePorts(&s.Plain, &s.TLS, &s.MutualTLS, &s.SASL, &s.controller); err != nil {
			return err
		}
		voters = append(voters, fmt.Sprintf("%d@%s", i+1, s.controller))
	}
	certificates, err := pki.Generate(servers[0].Dir)
	if err != nil {
		return err
	}
	for i, s := range servers {
		s.Certificates = certificates
		identity := []string{fmt.Sprint("node.id=", i+1), "controller.quorum.voters=" + strings.Join(voters, ",")}
		if err := s.configure(slices.Concat(identity, settings)); err != nil {
			return err
		}
	}
	return nil
}
