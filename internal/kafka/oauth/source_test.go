package oauth

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
)

func providerOf(t *testing.T, handler http.HandlerFunc) *Provider {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	secret := func() (string, error) { return "hunter2", nil }
	return NewProvider(Credentials{TokenURL: server.URL, ClientID: "me", Secret: secret}, zap.NewNop())
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

// age moves the kept token's times into the past.
func (p *Provider) age(by time.Duration) {
	last := p.current.Load()
	p.current.Store(&lease{last.token, last.renewAt.Add(-by), last.expiry.Add(-by)})
}

func TestATokenIsKeptForMostOfItsLife(t *testing.T) {
	var issued atomic.Int64
	var down atomic.Bool
	p := providerOf(t, func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			answering(http.StatusBadGateway, "")(w, r)
			return
		}
		answering(http.StatusOK, fmt.Sprintf(`{"access_token":"t%d","expires_in":6000}`, issued.Add(1)))(w, r)
	})
	expect := func(when, want string) {
		if got, err := p.Token(t.Context()); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: got %q, %v; want %q", when, got, err, want)
		}
	}
	var logins sync.WaitGroup
	for range 8 {
		logins.Go(func() { expect("at once", "t1") })
	}
	logins.Wait()
	p.age(75 * time.Minute)
	expect("at 75% of its life", "t1")
	p.age(6 * time.Minute)
	expect("at 81%", "t2")
	p.Refused("t1")
	expect("after an older one was refused", "t2")
	p.Refused("t2")
	expect("after it was refused", "t3")

	down.Store(true)
	p.age(90 * time.Minute)
	expect("while the provider is down", "t3")
	p.age(11 * time.Minute)
	expect("after its expiry", "")
}

func TestAProvidersFailureIsExplainedWithoutItsResponse(t *testing.T) {
	var followed atomic.Bool
	for want, handler := range map[string]http.HandlerFunc{
		"status 404":               answering(http.StatusNotFound, "<p>hunter2</p>"),
		"answered without a token": answering(http.StatusOK, "<p>hunter2</p>"),
		"not a bearer token":       answering(http.StatusOK, `{"access_token":"hunter2\u0001"}`),
		"invalid_scope":            answering(http.StatusBadRequest, `{"error":"invalid_scope","error_description":"hunter2"}`),
		"status 307": func(w http.ResponseWriter, r *http.Request) {
			followed.CompareAndSwap(false, r.URL.Path == "/elsewhere")
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		},
	} {
		if _, err := providerOf(t, handler).Token(t.Context()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if followed.Load() {
		t.Error("the secret followed a redirect")
	}
}
