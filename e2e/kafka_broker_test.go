package e2e

import (
	"regexp"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

var kafkaListening = regexp.MustCompile(`"address":"([^"]+)"`)

// kafkaBroker runs the broker command on a free port.
func kafkaBroker(t *testing.T, flags ...string) (*process, *kafkatest.Cluster) {
	t.Helper()
	p := start(t, append([]string{"broker", "--listen", "localhost:0"}, flags...)...)
	p.awaitLog("the broker is listening")
	return p, kafkatest.At(t, kafkaListening.FindStringSubmatch(p.stderr.String())[1])
}

func TestBrokerKeepsItsLogInADataDirectory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	flags := []string{"--topic", "wide:3", "--topic", "narrow", "--data-dir", dir}
	p, cluster := kafkaBroker(t, flags...)
	if wide, narrow := cluster.Partitions("wide"), cluster.Partitions("narrow"); wide != 3 || narrow != 1 {
		t.Fatalf("%d and %d partitions", wide, narrow)
	}
	cluster.Produce("wide", 2, "before a stop")
	run(t, "broker", "--listen", ":0", "--data-dir", dir).expect(1, "another broker is using")
	run(t, "broker", "--listen", cluster.Brokers).expect(1, "another program is listening on "+cluster.Brokers)
	p.stop().expect(0)

	p, cluster = kafkaBroker(t, flags...)
	cluster.Produce("wide", 2, "before a kill")
	p.kill()

	run(t, "broker", "--listen", ":0", "--data-dir", dir, "--topic", "wide:2").expect(1, "has 3 partitions in the data directory")
	_, cluster = kafkaBroker(t, "--data-dir", dir)
	if records := cluster.Read("wide"); len(records) != 2 || string(records[1].Value) != "before a kill" {
		t.Errorf("%d records survive", len(records))
	}
}

func TestBrokerRefusesBadFlags(t *testing.T) {
	t.Parallel()
	run(t, "broker", "--listen", ":0", "--topic", "a:0").expect(2, "from 1 to 10000")
	run(t, "broker", "--listen", ":0", "--topic", "a,a:2").expect(2, "given twice")
	run(t, "broker", "--listen", ":0", "--topic", "a/b").expect(1, "is not a topic name")
	run(t, "broker", "--listen", "[not an address]:0").expect(1, "loopback only")
}
