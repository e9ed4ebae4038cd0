package kafkaconn_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/pki"
)

// greeter answers one connection as an SSH server would.
func greeter(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if connection, err := listener.Accept(); err == nil {
			defer connection.Close()
			fmt.Fprint(connection, "SSH-2.0-test\r\n")
			_, _ = io.Copy(io.Discard, connection)
		}
	}()
	return listener.Addr().String()
}

// probe connects, and reads a topic that holds one record.
func probe(t *testing.T, config kafkaconn.Config, topic string) error {
	ctx := patiently(t)
	client, err := kafkaconn.Connect(ctx, config, nil)
	if err != nil {
		return err
	}
	defer client.Close()
	got := (&rig{t: t, ctx: ctx, client: client}).read(options{Topic: topic, StopAtEnd: true})
	got.toEnd().expect(0, "hello")
	return nil
}

type variant struct {
	change func(*kafkaconn.Config)
	// want is part of the error, or empty for success.
	want string
}

func tryVariants(t *testing.T, cluster *kafkatest.Cluster, sound kafkaconn.Config, variants map[string]variant) {
	topic := cluster.Topic(1)
	cluster.Produce(topic, 0, "hello")
	must(t, probe(t, sound, topic))
	for name, v := range variants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config := sound
			v.change(&config)
			err := probe(t, config, topic)
			if v.want == "" {
				must(t, err)
				return
			}
			expectError(t, err, v.want)
			if config.SASLPassword != "" && strings.Contains(err.Error(), string(config.SASLPassword)) {
				t.Errorf("the password is in %q", err)
			}
		})
	}
}

func TestPlainListener(t *testing.T) {
	t.Parallel()
	cluster, down := kafkatest.New(t), kafkatest.Refusing(t)
	brokers := func(addresses ...string) func(*kafkaconn.Config) {
		return func(c *kafkaconn.Config) { c.Brokers = addresses }
	}
	tryVariants(t, cluster, cluster.Config(), map[string]variant{
		"pasted listener": {brokers(" PLAINTEXT://" + cluster.Brokers), ""},
		"first is down":   {brokers(down, cluster.Brokers), ""},
		"all are down":    {brokers(down), "cannot reach the Kafka broker at " + down + ": connection refused"},
		"none":            {brokers(), "set Cluster.Brokers"},
		"other protocol":  {brokers(greeter(t)), "does not answer in the Kafka protocol"},
	})
}

// misadvertised makes kfake name an address other than the one it listens on.
type misadvertised struct {
	net.Listener
	address net.Addr
}

func (m misadvertised) Addr() net.Addr { return m.address }

func TestAnUnreachableAdvertisedAddressIsExplained(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	down := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(kafkatest.Refusing(t)))
	kafkatest.Fake(t, kfake.ListenFn(func(_, _ string) (net.Listener, error) { return misadvertised{listener, down}, nil }))
	err = probe(t, kafkaconn.Config{Brokers: []string{listener.Addr().String()}}, "topic")
	expectError(t, err, down.String()+": connection refused", "advertised.listeners")
}

func TestTLSAndSASLOnAPlainListener(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Apache(t)
	tryVariants(t, cluster, cluster.Config(), map[string]variant{
		"TLS": {func(c *kafkaconn.Config) { c.TLS = true }, "check that this port uses TLS"},
		"SASL": {func(c *kafkaconn.Config) {
			c.SASLMechanism, c.SASLUsername, c.SASLPassword = kafkaconn.Plain, "someone", "hunter2"
		}, "leave out Cluster.SASLMechanism"},
	})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cluster, sound := kafkatest.Secured(t, kafkatest.TLS)
	stranger, err := pki.Generate(t.TempDir())
	must(t, err)
	tryVariants(t, cluster, sound, map[string]variant{
		"right name":      {func(c *kafkaconn.Config) { c.TLSServerName = pki.ServerName }, ""},
		"wrong name":      {func(c *kafkaconn.Config) { c.TLSServerName = "other.test" }, "Cluster.TLSServerName"},
		"no TLS":          {func(c *kafkaconn.Config) { c.TLSCAFile = "" }, "set Cluster.TLS"},
		"other authority": {func(c *kafkaconn.Config) { c.TLSCAFile = stranger.Authority }, "unknown authority"},
		"not a CA file":   {func(c *kafkaconn.Config) { c.TLSCAFile = stranger.ClientKey }, "holds no PEM certificate"},
		"absent CA file":  {func(c *kafkaconn.Config) { c.TLSCAFile += ".absent" }, "cannot read Cluster.TLSCAFile"},
	})
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	cluster, sound := kafkatest.Secured(t, kafkatest.MutualTLS)
	stranger, err := pki.Generate(t.TempDir())
	must(t, err)
	present := func(certificate, key string) func(*kafkaconn.Config) {
		return func(c *kafkaconn.Config) { c.TLSCertFile, c.TLSKeyFile = certificate, key }
	}
	tryVariants(t, cluster, sound, map[string]variant{
		"no certificate": {present("", ""), "expects a client certificate"},
		"a stranger's":   {present(stranger.ClientCertificate, stranger.ClientKey), "expects a client certificate"},
		"wrong key":      {present(sound.TLSCertFile, stranger.ClientKey), "cannot load Cluster.TLSCertFile and Cluster.TLSKeyFile"},
		"no key":         {present(sound.TLSCertFile, ""), "needs both"},
	})
}

func TestSASL(t *testing.T) {
	t.Parallel()
	cluster, sound := kafkatest.Secured(t, kafkatest.SASL)
	file := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(file, []byte(sound.SASLPassword+"\r\n"), 0o600))
	variants := map[string]variant{
		"from a file": {func(c *kafkaconn.Config) { c.SASLPassword, c.SASLPasswordFile = "", file }, ""},
		"no login":    {func(c *kafkaconn.Config) { c.SASLMechanism = "" }, "set Cluster.SASLMechanism"},
		"no password": {func(c *kafkaconn.Config) { c.SASLPassword = "" }, "Cluster.SASLPassword"},
		"unusable password": {func(c *kafkaconn.Config) {
			c.SASLMechanism, c.SASLPassword = kafkaconn.ScramSHA256, "bell\a"
		}, "SCRAM does not allow"},
	}
	for _, mechanism := range []kafkaconn.Mechanism{kafkaconn.Plain, kafkaconn.ScramSHA256, kafkaconn.ScramSHA512} {
		variants[string(mechanism)] = variant{func(c *kafkaconn.Config) { c.SASLMechanism = mechanism }, ""}
		variants[string(mechanism)+" wrong"] = variant{func(c *kafkaconn.Config) {
			c.SASLMechanism, c.SASLPassword = mechanism, "hunter2"
		}, "wrong user name or password"}
	}
	tryVariants(t, cluster, sound, variants)
}

func TestAConfigNeverPrintsItsPassword(t *testing.T) {
	config := kafkaconn.Config{SASLUsername: "someone", SASLPassword: "hunter2"}
	encoded, err := json.Marshal(config)
	must(t, err)
	text := fmt.Sprintf("%v %+v %#v %q %s", config, &config, config, config.SASLPassword, encoded)
	if strings.Contains(text, "hunter2") || !strings.Contains(text, "someone") {
		t.Error(text)
	}
}
