package e2e

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// kafkaSecuredRun is a run of 100 rows behind a listener that demands something.
func kafkaSecuredRun(t *testing.T, security kafkatest.Security) (kafkaRun, kafkaconn.Config) {
	t.Helper()
	cluster, credentials := kafkatest.Secured(t, security)
	k := newKafkaRun(t, cluster, 1)
	k.Produce(k.topic, 0, driftRows(100, 6)...)
	k.address = credentials.Brokers[0]
	return k, credentials
}

func TestKafkaTLS(t *testing.T) {
	t.Parallel()
	k, credentials := kafkaSecuredRun(t, kafkatest.TLS)
	k.toEnd().expect(1, "set --tls")
	k.toEnd("--tls").expect(1, "unknown authority", "--tls-ca")
	k.toEnd("--tls-ca", credentials.TLSCAFile).expect(0)
	k.expectFinal(100, 0, 100)
}

func TestKafkaMutualTLS(t *testing.T) {
	t.Parallel()
	k, credentials := kafkaSecuredRun(t, kafkatest.MutualTLS)
	k.toEnd("--tls-ca", credentials.TLSCAFile).expect(1, "client certificate")
	k.toEnd("--tls-ca", credentials.TLSCAFile, "--tls-cert", credentials.TLSCertFile).expect(2, "--tls-key")
	k.toEnd("--tls-ca", credentials.TLSCAFile, "--tls-cert", credentials.TLSCertFile, "--tls-key", credentials.TLSKeyFile).expect(0)
	k.expectFinal(100, 0, 100)
}

func TestKafkaSASLWorksAndShowsNoPassword(t *testing.T) {
	t.Parallel()
	for _, mechanism := range []string{"plain", "scram-sha-256", "SCRAM-SHA-512"} {
		t.Run(mechanism, func(t *testing.T) {
			t.Parallel()
			k, credentials := kafkaSecuredRun(t, kafkatest.SASL)
			password := string(credentials.SASLPassword)
			login := k.args("--tls-ca", credentials.TLSCAFile, "--sasl-mechanism", mechanism,
				"--sasl-username", credentials.SASLUsername, "--log-level", "debug", "--http", ":0")

			shown := run(t, append(login, "--sasl-password-file", writeFile(t, "password", password+"-wrong\n"))...).
				expect(1, "wrong user name or password").stderr
			shown += run(t, append(login, "--sasl-password", password)...).expect(2, "STREAMOPT_SASL_PASSWORD").stderr
			shown += run(t, append(login, "--sasl-password-file", writeFile(t, "password", password+"\n"), "--stop-at-end")...).expect(0).stderr

			p := launch{env: []string{"STREAMOPT_SASL_PASSWORD=" + password}}.start(t, login...)
			p.awaitSamples(100)
			shown += kafkaServedText(t, p)
			stopped := p.stop().expect(0)
			for _, file := range checkpointFiles(t, k.dir) {
				content, err := os.ReadFile(file)
				noError(t, err)
				shown += string(content)
			}
			if strings.Contains(shown+stopped.stdout+stopped.stderr, password) {
				t.Error("the password was shown or stored")
			}
			k.expectFinal(100, 0, 100)
		})
	}
}

func TestKafkaNeedsOnlyToReadItsSourceAndWriteItsSink(t *testing.T) {
	t.Parallel()
	k := newKafkaRun(t, kafkatest.Fake(t), 1)
	k.Produce(k.topic, 0, driftRows(100, 6)...)
	forbid := func(topic string, err *kerr.Error, keys ...kmsg.Key) *kfake.FaultHandle {
		return k.Fake.Fault(kfake.Fault{Keys: keys, Topic: topic, Err: err, Count: -1})
	}
	forbid("", kerr.GroupAuthorizationFailed, kmsg.FindCoordinator)
	forbid("", kerr.TopicAuthorizationFailed, kmsg.DescribeConfigs, kmsg.CreateTopics)
	k.toEnd().expect(1, "refused to create topic", "authorization failed")

	noError(t, k.Fake.CreateTopic(k.sink, 1, nil))
	k.Produce(k.sink, 0, "something to look at")
	writeOnly := forbid(k.sink, kerr.TopicAuthorizationFailed, kmsg.Fetch)
	k.toEnd().expect(0, "cannot read the sink's last sequence", "only lag monitors are affected")
	writeOnly.Remove()
	k.DeleteRecords(k.sink, 0, 1)
	k.expectFinal(100, 0, 100)
}

// kafkaServedText joins what a daemon's HTTP routes say.
func kafkaServedText(t *testing.T, p *process) string {
	t.Helper()
	base := regexp.MustCompile(`"url":"(http://[^"/]+)`).FindStringSubmatch(p.stderr.String())[1]
	var text strings.Builder
	for _, route := range []string{"/", "/metrics", "/readyz", "/v1/iterate", "/page/state.json"} {
		response, err := http.Get(base + route)
		noError(t, err)
		_, err = io.Copy(&text, response.Body)
		noError(t, err)
		noError(t, response.Body.Close())
		if response.StatusCode != http.StatusOK {
			t.Fatalf("%s: %s", route, response.Status)
		}
	}
	return text.String()
}

func TestKafkaLoginFlagsAreChecked(t *testing.T) {
	t.Parallel()
	down := kafkatest.Refusing(t)
	for want, flags := range map[string]string{
		"needs --sasl-mechanism": "--sasl-username someone",
		"needs --sasl-username":  "--sasl-mechanism plain",
		"needs a password":       "--sasl-mechanism plain --sasl-username someone",
		"not one of PLAIN":       "--sasl-mechanism gssapi",
		"contradicts":            "--tls=false --tls-ca ca.pem",
		"takes HOST:PORT":        "--brokers someone:hunter2@" + down,
	} {
		refused := run(t, append([]string{"run", "--brokers", down, "--topic", "t"}, strings.Fields(flags)...)...).expect(2, want)
		if strings.Contains(refused.stderr, "hunter2") {
			t.Errorf("the password was shown: %s", refused.stderr)
		}
	}
}
