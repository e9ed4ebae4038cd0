package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestKafkaEveryCommandLogsInFromAPropertiesFile(t *testing.T) {
	t.Parallel()
	cluster, login := kafkatest.OAuth(t, kafkatest.NewTokenServer(t, time.Hour))
	source, sink, checkpoints := cluster.Topic(1), cluster.Name("sink"), cluster.Name("checkpoints")
	properties := writeFile(t, "client.properties", fmt.Sprintf(`bootstrap.servers=%s
security.protocol=SASL_SSL
ssl.truststore.type=PEM
ssl.truststore.location=%s
sasl.mechanism=OAUTHBEARER
sasl.oauthbearer.token.endpoint.url=%s
sasl.login.callback.handler.class=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler
sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
  clientId="%s" clientSecret="%s" scope="%s";
linger.ms=5
`, login.Brokers[0], login.TLSCAFile, login.OAuthTokenURL, login.OAuthClientID, kafkatest.ClientSecret, login.OAuthScope))

	environment := launch{env: []string{"STREAMOPT_KAFKA_CONFIG=" + properties, "STREAMOPT_OAUTH_CA=" + login.OAuthCAFile, "STREAMOPT_LOG_LEVEL=debug"}}
	output := func(args ...string) string {
		ended := environment.start(t, args...).wait().expect(0, "are ignored: linger.ms")
		// Every JSON web token begins so.
		if shown := ended.stdout + ended.stderr; strings.Contains(shown, kafkatest.ClientSecret) || strings.Contains(shown, "eyJhbGci") {
			t.Errorf("%s showed a secret: %s", args[0], shown)
		}
		return ended.stdout
	}
	output("produce", "--topic", source, "--input", rowsFile(t, driftRows(100, 6)))
	output("run", "--topic", source, "--sink-topic", sink, "--checkpoint-topic", checkpoints, "--rank", "2", "--stop-at-end")
	if got := parseIterates(t, output("watch", "--sink-topic", sink, "--count", "1")); got[0].Samples != 100 {
		t.Errorf("watch saw %d samples", got[0].Samples)
	}
	if scores := strings.Count(output("score", "--topic", source, "--sink-topic", sink, "--stop-at-end"), "\n"); scores != 100 {
		t.Errorf("%d scores", scores)
	}
	if report := output("inspect", "--checkpoint-topic", checkpoints, "--topic", source); !strings.Contains(report, source) {
		t.Errorf("inspect said %s", report)
	}
}

func TestKafkaRunOutlivesItsTokens(t *testing.T) {
	t.Parallel()
	tokens := kafkatest.NewTokenServer(t, 4*time.Second)
	cluster, login := kafkatest.OAuth(t, tokens)
	k, rows := newKafkaRun(t, cluster, 1), driftRows(200, 6)
	k.address = login.Brokers[0]
	k.Produce(k.topic, 0, rows[:100]...)
	p := k.start("--config", writeFile(t, "run.yaml", fmt.Sprintf(
		"tls-ca: %s\nsasl-mechanism: oauthbearer\noauth-token-url: %s\noauth-ca: %s\noauth-client-id: %s\noauth-client-secret: %s\noauth-scope: %s\n",
		login.TLSCAFile, login.OAuthTokenURL, login.OAuthCAFile, login.OAuthClientID, kafkatest.ClientSecret, login.OAuthScope)))
	p.awaitSamples(100)
	first := tokens.Issued.Load()
	p.await("two more tokens", func() bool { return tokens.Issued.Load() >= first+2 })
	k.Produce(k.topic, 0, rows[100:]...)
	p.awaitSamples(200)
	p.stop().expect(0)
	k.expectFinal(200, 0, 200)
}
