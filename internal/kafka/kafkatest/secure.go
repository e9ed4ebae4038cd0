package kafkatest

import (
	"crypto/tls"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/pki"
)

// Security is what a listener demands.
type Security int

// The kinds of secured listener. SASL runs over TLS, with every mechanism.
const (
	TLS Security = iota
	MutualTLS
	SASL
)

// Secured is New for a listener that demands something. It also returns
// settings that satisfy the listener, with PLAIN where SASL is demanded.
func Secured(tb testing.TB, security Security) (*Cluster, kafkaconn.Config) {
	tb.Helper()
	if apache.Available() {
		c := Apache(tb)
		address := map[Security]string{TLS: c.node.TLS, MutualTLS: c.node.MutualTLS, SASL: c.node.SASL}[security]
		return c, credentials(address, security, c.node.Certificates)
	}
	return SecuredFake(tb, security)
}

// SecuredFake is Secured, but always with kfake.
func SecuredFake(tb testing.TB, security Security, options ...kfake.Opt) (*Cluster, kafkaconn.Config) {
	tb.Helper()
	c := &Cluster{t: tb}
	files, err := pki.Generate(tb.TempDir())
	c.must(err)
	server, client, err := files.Load()
	c.must(err)
	if security == MutualTLS {
		server.ClientAuth = tls.RequireAndVerifyClientCert
	}
	options = append(options, kfake.TLS(server))
	c.login = []kgo.Opt{kgo.DialTLSConfig(client)}
	if security == SASL {
		options = append(options, kfake.EnableSASL())
		for _, mechanism := range []kafkaconn.Mechanism{kafkaconn.Plain, kafkaconn.ScramSHA256, kafkaconn.ScramSHA512} {
			options = append(options, kfake.Superuser(string(mechanism), apache.Username, apache.Password))
		}
		c.login = append(c.login, kgo.SASL(plain.Auth{User: apache.Username, Pass: apache.Password}.AsMechanism()))
	}
	c.Fake = startFake(tb, options)
	c.Brokers = c.Fake.ListenAddrs()[0]
	c.client = c.Client()
	return c, credentials(c.Brokers, security, files)
}

func credentials(address string, security Security, files pki.Files) kafkaconn.Config {
	config := kafkaconn.Config{Brokers: []string{address}, TLSCAFile: files.Authority}
	if security == MutualTLS {
		config.TLSCertFile, config.TLSKeyFile = files.ClientCertificate, files.ClientKey
	}
	if security == SASL {
		config.SASLMechanism, config.SASLUsername, config.SASLPassword = kafkaconn.Plain, apache.Username, apache.Password
	}
	return config
}
