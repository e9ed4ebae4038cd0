package kafkatest

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/pki"
)

// The secret that a TokenServer takes from any client, and the scope that the
// brokers demand. The secret has characters that a request must escape.
const (
	ClientSecret = "only+for/tests=9Zk"
	TokenScope   = "kafka"
)

type claims struct {
	Subject string  `json:"sub"`
	Scope   string  `json:"scope"`
	Expiry  float64 `json:"exp"`
}

// Token returns an unsigned JSON web token, which the test brokers accept.
func Token(subject, scope string, lifetime time.Duration) string {
	body, _ := json.Marshal(claims{subject, scope, float64(time.Now().Add(lifetime).UnixMilli()) / 1000}) // these always marshal
	encode := base64.RawURLEncoding.EncodeToString
	return encode([]byte(`{"alg":"none"}`)) + "." + encode(body) + "."
}

// TokenServer is an OIDC token endpoint on loopback, behind TLS.
type TokenServer struct {
	URL, Authority string
	Issued         atomic.Int64
	// Down makes it answer with an error.
	Down atomic.Bool
}

// NewTokenServer issues tokens of a whole number of seconds to any client with
// ClientSecret, for the scope that it asks for.
func NewTokenServer(tb testing.TB, lifetime time.Duration) *TokenServer {
	tb.Helper()
	s := new(TokenServer)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		client, secret, basic := r.BasicAuth()
		if secret, _ = url.QueryUnescape(secret); !basic {
			client, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
		}
		w.Header().Set("Content-Type", "application/json")
		switch {
		case s.Down.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case secret != ClientSecret || r.PostFormValue("grant_type") != "client_credentials":
			w.WriteHeader(http.StatusUnauthorized)
			fmt.Fprintf(w, `{"error":"invalid_client","error_description":"%s is not the secret"}`, secret)
		default:
			s.Issued.Add(1)
			fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%d}`,
				Token(client, r.PostFormValue("scope"), lifetime), int(lifetime.Seconds()))
		}
	}))
	files, err := pki.Generate(tb.TempDir())
	if err == nil {
		server.TLS, _, err = files.Load()
	}
	if err != nil {
		tb.Fatal(err)
	}
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // tests break off handshakes on purpose
	server.StartTLS()
	tb.Cleanup(server.Close)
	s.URL, s.Authority = server.URL+"/token", files.Authority
	return s
}

// OAuth is Secured for a listener that takes tokens from the given server. A
// session ends with its token.
func OAuth(tb testing.TB, tokens *TokenServer) (*Cluster, kafkaconn.Config) {
	tb.Helper()
	security := SASL
	if !apache.Available() {
		security = TLS
	}
	c, secured := Secured(tb, security)
	if c.Fake != nil {
		answerTokenLogins(c.Fake)
	}
	return c, kafkaconn.Config{
		Brokers: secured.Brokers, TLSCAFile: secured.TLSCAFile, SASLMechanism: kafkaconn.OAuthBearer,
		OAuthTokenURL: tokens.URL, OAuthCAFile: tokens.Authority, OAuthScope: TokenScope,
		OAuthClientID: c.Name("client"), OAuthClientSecret: ClientSecret,
	}
}

var tokenLogin = regexp.MustCompile(`^n,,\x01auth=Bearer [\w-]+\.([\w-]+)\.\x01([A-Za-z]+=[ -~]+\x01)*\x01$`)

// answerTokenLogins stands in for OAUTHBEARER, which kfake lacks. It judges
// logins as Apache Kafka does, but does not insist on one.
func answerTokenLogins(fake *kfake.Cluster) {
	fake.ControlKey(int16(kmsg.SASLHandshake), func(request kmsg.Request) (kmsg.Response, error, bool) {
		fake.KeepControl()
		return request.ResponseKind(), nil, true
	})
	fake.ControlKey(int16(kmsg.SASLAuthenticate), func(request kmsg.Request) (kmsg.Response, error, bool) {
		fake.KeepControl()
		var token claims
		if match := tokenLogin.FindSubmatch(request.(*kmsg.SASLAuthenticateRequest).SASLAuthBytes); match != nil {
			body, _ := base64.RawURLEncoding.DecodeString(string(match[1]))
			_ = json.Unmarshal(body, &token) // what does not decode has expired
		}
		response := request.ResponseKind().(*kmsg.SASLAuthenticateResponse)
		switch left := int64(1000*token.Expiry) - time.Now().UnixMilli(); {
		case left <= 0:
			response.SASLAuthBytes = []byte(`{"status":"invalid_token"}`)
		case token.Scope != TokenScope:
			response.SASLAuthBytes = []byte(`{"status":"insufficient_scope"}`)
		default:
			response.SessionLifetimeMillis = left
		}
		return response, nil, true
	})
}
