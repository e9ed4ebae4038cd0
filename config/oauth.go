package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/streamopt/streamopt/internal/kafka/oauth"
)

// OAuth says where the tokens for SASL OAUTHBEARER come from: TokenFile, or an
// OIDC provider at TokenURL.
type OAuth struct {
	TokenFile string

	TokenURL         string
	ClientID         string
	ClientSecret     Secret
	ClientSecretFile string
	Scope            string
	CAFile           string

	// Extensions are KEY=VALUE pairs.
	Extensions []string
}

func (o *OAuth) register(p *parser) {
	p.group("Kafka login with OAUTHBEARER",
		text(&o.TokenFile, "oauth-token-file", "FILE", "", "read the token from this file, afresh for each login"),
		text(&o.TokenURL, "oauth-token-url", "URL", "", "or get tokens from this OIDC token endpoint, by client credentials"),
		text(&o.ClientID, "oauth-client-id", "NAME", "", "the client to get tokens as"),
		secret(&o.ClientSecret, "oauth-client-secret", "that client's secret"),
		text(&o.ClientSecretFile, "oauth-client-secret-file", "FILE", "", "read the secret from this file, afresh for each token"),
		text(&o.Scope, "oauth-scope", "TEXT", "", "the scopes to ask for, separated by spaces"),
		text(&o.CAFile, "oauth-ca", "FILE", "", "for the token endpoint, trust the PEM certificates in this file in place of the system's"),
		list(&o.Extensions, "oauth-extension", "KEY=VALUE,...", "SASL extensions to send with the token, such as logicalCluster=lkc-123"),
	)
}

// givenOAuthFlag returns one of the OAuth flags that is set, or nothing.
func (p *parser) givenOAuthFlag() string {
	for _, name := range p.names() {
		if strings.HasPrefix(name, "oauth-") && p.given(name) {
			return name
		}
	}
	return ""
}

func (o *OAuth) check() error {
	for _, pair := range o.Extensions {
		if err := oauth.CheckExtension(pair); err != nil {
			return fmt.Errorf("--oauth-extension %w", err)
		}
	}
	// The address is not echoed: it may hold a password.
	address, err := url.Parse(o.TokenURL)
	switch {
	case o.TokenFile != "" && o.TokenURL+o.ClientID+string(o.ClientSecret)+o.ClientSecretFile+o.Scope+o.CAFile != "":
		return errors.New("give --oauth-token-file, or --oauth-token-url with its client's flags, not both")
	case o.TokenFile != "":
		return nil
	case o.TokenURL == "":
		return errors.New("OAUTHBEARER needs --oauth-token-file or --oauth-token-url")
	case err != nil || (address.Scheme != "http" && address.Scheme != "https") || address.Host == "" || address.User != nil:
		return errors.New("--oauth-token-url must be an address such as https://login.example.com/token, with no login in it")
	case o.ClientID == "":
		return errors.New("--oauth-token-url needs --oauth-client-id")
	case (o.ClientSecret == "") == (o.ClientSecretFile == ""):
		return fmt.Errorf("--oauth-client-id needs one secret, in %s or --oauth-client-secret-file", variable("oauth-client-secret"))
	}
	return nil
}
