// Package oauth logs in to Kafka with SASL OAUTHBEARER (RFC 7628). The token
// comes from a file, or from an OIDC provider by the client credentials grant
// (RFC 6749, section 4.4). No error holds a token or a secret.
package oauth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/semaphore"

	"github.com/streamopt/streamopt/internal/option"
)

const (
	// requestLimit leaves time, within one connection attempt, to log in with
	// the last token when the provider does not answer.
	requestLimit = 7 * time.Second
	// renewalShare is the part of a token's life after which a new one is fetched.
	renewalShare = 0.8
)

// bearerToken is the syntax of RFC 6750, section 2.1.
var bearerToken = regexp.MustCompile(`^[A-Za-z0-9._~+/-]+=*$`)

// Source provides tokens. It is safe for concurrent use.
type Source interface {
	// Token returns a token to log in with now.
	Token(ctx context.Context) (string, error)
	// Refused says that a broker did not accept the token.
	Refused(token string)
}

// File is the path of a file that holds a token, which something else renews.
type File string

// Token reads the file afresh.
func (f File) Token(context.Context) (string, error) {
	content, err := os.ReadFile(string(f))
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", option.OAuthTokenFile, err)
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(content), "\uFEFF"))
	if !bearerToken.MatchString(token) {
		return "", fmt.Errorf("%s %q must hold one token and nothing else", option.OAuthTokenFile, string(f))
	}
	return token, nil
}

// Refused does nothing, since nothing is remembered.
func (File) Refused(string) {}

// Credentials say how to ask a provider for tokens.
type Credentials struct {
	TokenURL, ClientID string
	// Secret is called for each request, so that the secret can be renewed.
	Secret func() (string, error)
	// Scope lists scopes, separated by spaces.
	Scope string
	// Authorities are trusted for the provider's certificate; nil means the system's.
	Authorities *x509.CertPool
}

// Provider fetches tokens, and keeps each for most of its life.
type Provider struct {
	credentials Credentials
	client      *http.Client
	log         *zap.Logger

	// fetching lets one request serve all the connections that wait for it.
	fetching *semaphore.Weighted
	current  atomic.Pointer[lease]
}

// lease is a token with its times, which are zero if the provider gave no expiry.
type lease struct {
	token           string
	renewAt, expiry time.Time
}

// NewProvider does not contact the provider yet.
func NewProvider(credentials Credentials, log *zap.Logger) *Provider {
	return &Provider{credentials: credentials, log: log, fetching: semaphore.NewWeighted(1), client: &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true,
			TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: credentials.Authorities},
		},
		// Following a redirect would hand the secret to an address that nobody chose.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Token falls back on the last token, until it expires, when the provider fails.
func (p *Provider) Token(ctx context.Context) (string, error) {
	if err := p.fetching.Acquire(ctx, 1); err != nil {
		return "", errors.New("the OAuth token server did not answer in time")
	}
	defer p.fetching.Release(1)
	last := p.current.Load()
	if last != nil && time.Now().Before(last.renewAt) {
		return last.token, nil
	}
	fresh, err := p.fetch(ctx)
	if err == nil {
		p.current.Store(fresh)
		return fresh.token, nil
	}
	if last == nil || time.Now().After(last.expiry) || ctx.Err() != nil {
		return "", err
	}
	p.log.Warn("cannot renew the OAuth token; using the last one until it expires", zap.Error(err), zap.Time("expiry", last.expiry))
	// The next try comes halfway to the expiry, so that logins do not queue behind a silent provider.
	p.current.Store(&lease{token: last.token, renewAt: time.Now().Add(time.Until(last.expiry) / 2), expiry: last.expiry})
	return last.token, nil
}

// Refused makes the next login fetch a new token.
func (p *Provider) Refused(token string) {
	if last := p.current.Load(); last != nil && last.token == token {
		p.current.CompareAndSwap(last, nil)
	}
}

func (p *Provider) fetch(ctx context.Context) (*lease, error) {
	secret, err := p.credentials.Secret()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, oauth2.HTTPClient, p.client), requestLimit)
	defer cancel()
	grant := clientcredentials.Config{
		TokenURL: p.credentials.TokenURL, ClientID: p.credentials.ClientID, ClientSecret: secret,
		Scopes: strings.Fields(p.credentials.Scope),
	}
	asked := time.Now()
	token, err := grant.Token(ctx)
	if err != nil {
		return nil, fmt.Errorf("the OAuth token server %s", p.explain(err, secret))
	}
	if !bearerToken.MatchString(token.AccessToken) {
		return nil, errors.New("the OAuth token server gave something that is not a bearer token")
	}
	fresh := &lease{token: token.AccessToken, expiry: token.Expiry}
	if !token.Expiry.IsZero() {
		fresh.renewAt = asked.Add(time.Duration(renewalShare * float64(token.Expiry.Sub(asked))))
	}
	return fresh, nil
}

// explain does not quote the library's errors, which can hold a whole response.
func (p *Provider) explain(err error, secret string) string {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		if refusal.ErrorCode == "" {
			return fmt.Sprintf("answered with status %d: check %s", refusal.Response.StatusCode, option.OAuthTokenURL)
		}
		reason := strings.TrimSuffix(refusal.ErrorCode+": "+refusal.ErrorDescription, ": ")
		reason = strings.NewReplacer(secret, "[redacted]", url.QueryEscape(secret), "[redacted]").Replace(reason)
		return fmt.Sprintf("refused client %q (%.300q): check %s, its secret and %s", p.credentials.ClientID, reason, option.OAuthClientID, option.OAuthScope)
	}
	failure, unreached := errors.AsType[*url.Error](err)
	switch {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return "has a TLS certificate from an unknown authority: name that authority's certificate with " + option.OAuthCAFile.String()
	case errors.Is(err, context.DeadlineExceeded):
		return "did not answer in time"
	case unreached:
		return "cannot be reached: " + failure.Err.Error()
	}
	return "answered without a token: check " + option.OAuthTokenURL.String()
}
