package kafkaconn_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/metadata"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

// connectWith is connect with settings other than the cluster's own.
func connectWith(t *testing.T, cluster *kafkatest.Cluster, config kafkaconn.Config) *rig {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	client, err := kafkaconn.Connect(patiently(t), config, zap.New(core))
	must(t, err)
	t.Cleanup(client.Close)
	return &rig{Cluster: cluster, t: t, ctx: patiently(t), client: client, logs: logs}
}

func fileOf(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestOAuthBearer(t *testing.T) {
	t.Parallel()
	cluster, sound := kafkatest.OAuth(t, kafkatest.NewTokenServer(t, time.Hour))
	tokenFile := func(content string) func(*kafkaconn.Config) {
		file := fileOf(t, content)
		return func(c *kafkaconn.Config) { c.OAuthTokenURL, c.OAuthTokenFile = "", file }
	}
	valid, secretFile, down := kafkatest.Token("someone", kafkatest.TokenScope, time.Hour), fileOf(t, kafkatest.ClientSecret+"\n"), kafkatest.Refusing(t)
	tryVariants(t, cluster, sound, map[string]variant{
		"token file":     {tokenFile("\uFEFF" + valid + "\r\n"), ""},
		"expired token":  {tokenFile(kafkatest.Token("someone", kafkatest.TokenScope, -time.Hour)), `refused the OAuth token ("invalid_token")`},
		"whole response": {tokenFile(`{"access_token":"` + valid + `"}`), "must hold one token and nothing else"},
		"empty file":     {tokenFile(""), "must hold one token"},
		"absent file":    {func(c *kafkaconn.Config) { c.OAuthTokenFile = secretFile + ".absent" }, "cannot read Cluster.OAuthTokenFile"},
		"secret file":    {func(c *kafkaconn.Config) { c.OAuthClientSecret, c.OAuthClientSecretFile = "", secretFile }, ""},
		"no secret":      {func(c *kafkaconn.Config) { c.OAuthClientSecret = "" }, "needs a secret"},
		"wrong secret":   {func(c *kafkaconn.Config) { c.OAuthClientSecret = "hunter2" }, `("invalid_client: [redacted] is not the secret")`},
		"wrong scope":    {func(c *kafkaconn.Config) { c.OAuthScope = "other" }, `refused the OAuth token ("insufficient_scope")`},
		"extensions":     {func(c *kafkaconn.Config) { c.OAuthExtensions = []string{"logicalCluster=lkc-1", "pool=p"} }, ""},
		"bad extension":  {func(c *kafkaconn.Config) { c.OAuthExtensions = []string{"auth=x"} }, "takes KEY=VALUE"},
		"unknown issuer": {func(c *kafkaconn.Config) { c.OAuthCAFile = c.TLSCAFile }, "Cluster.OAuthCAFile"},
		"server is down": {func(c *kafkaconn.Config) { c.OAuthTokenURL = "https://" + down }, "the OAuth token server cannot be reached"},
		"no source":      {func(c *kafkaconn.Config) { c.OAuthTokenURL = "" }, "needs Cluster.OAuthTokenFile"},
	})
}

// Apache Kafka closes a connection that outlives its token.
func TestAConnectionOutlivesItsTokens(t *testing.T) {
	t.Parallel()
	tokens := kafkatest.NewTokenServer(t, 4*time.Second)
	cluster, config := kafkatest.OAuth(t, tokens)
	r := connectWith(t, cluster, config)
	must(t, r.client.KeepAsking(r.ctx, func() bool { return tokens.Issued.Load() >= 3 }))
}

func TestAFailedRenewalIsCuredByANewConnection(t *testing.T) {
	t.Parallel()
	cluster, config := kafkatest.SecuredFake(t, kafkatest.SASL, kfake.BrokerConfigs(map[string]string{"connections.max.reauth.ms": "300"}))
	config.SASLMechanism = kafkaconn.ScramSHA256
	r := connectWith(t, cluster, config)
	topic := r.Topic(1)
	writer, err := r.client.NewWriter(r.ctx, topic, nil)
	must(t, err)

	var handshakes atomic.Int64
	var refuse atomic.Bool
	r.Fake.ControlKey(int16(kmsg.SASLHandshake), func(request kmsg.Request) (kmsg.Response, error, bool) {
		r.Fake.KeepControl()
		// The independent client logs in with another mechanism.
		if request.(*kmsg.SASLHandshakeRequest).Mechanism != string(config.SASLMechanism) {
			return nil, nil, false
		}
		handshakes.Add(1)
		response := request.ResponseKind().(*kmsg.SASLHandshakeResponse)
		response.ErrorCode = kerr.IllegalSaslState.Code
		return response, nil, refuse.Swap(false)
	})
	must(t, r.client.KeepAsking(r.ctx, func() bool { return handshakes.Load() >= 3 }))

	// The writer's connection has been idle for two sessions.
	refuse.Store(true)
	_, err = r.client.RoundTrip(r.ctx, kafka.TCP(config.Brokers[0]), &metadata.Request{TopicNames: []string{}})
	must(t, err)
	if refuse.Load() {
		t.Error("an expired session was used without logging in again")
	}
	must(t, writer.Write(r.ctx, messages("x")...))
}

func TestReadingOutlastsTheTokenServer(t *testing.T) {
	t.Parallel()
	tokens := kafkatest.NewTokenServer(t, 2*time.Second)
	cluster, config := kafkatest.OAuth(t, tokens)
	r := connectWith(t, cluster, config)
	topic := r.Topic(1)
	got := r.read(options{Topic: topic})

	tokens.Down.Store(true)
	r.Await("the token to expire", func() bool {
		err := got.Health()
		return err != nil && strings.Contains(err.Error(), "the OAuth token server answered with status 503")
	})
	r.Produce(topic, 0, "during")
	tokens.Down.Store(false)
	got.until(1).expect(0, "during")
	r.awaitLog("works again")
}
