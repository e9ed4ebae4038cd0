package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// SASLMechanism says how to log in to Kafka. Empty means no login.
type SASLMechanism string

// The values of --sasl-mechanism.
const (
	SASLPlain       SASLMechanism = "PLAIN"
	SASLScramSHA256 SASLMechanism = "SCRAM-SHA-256"
	SASLScramSHA512 SASLMechanism = "SCRAM-SHA-512"
	SASLOAuthBearer SASLMechanism = "OAUTHBEARER"
)

// Cluster holds what is needed to reach a Kafka cluster.
type Cluster struct {
	Brokers []string

	// TLS is implied by any of the other TLS settings.
	TLS           bool
	TLSCAFile     string
	TLSCertFile   string
	TLSKeyFile    string
	TLSServerName string

	SASLMechanism    SASLMechanism
	SASLUsername     string
	SASLPassword     Secret
	SASLPasswordFile string
	OAuth            OAuth
}

func (c *Cluster) register(p *parser) {
	var propertiesFile string
	p.group("Kafka",
		list(&c.Brokers, "brokers", "HOST:PORT,...", "the Kafka brokers to contact first"),
		text(&propertiesFile, "kafka-config", "FILE", "", "read the brokers, TLS and login from a client.properties, as Java or librdkafka spells it; any flag overrides it"),
		boolean(&c.TLS, "tls", false, "encrypt connections; any other TLS flag implies it"),
		text(&c.TLSCAFile, "tls-ca", "FILE", "", "trust the PEM certificates in this file in place of the system's"),
		text(&c.TLSCertFile, "tls-cert", "FILE", "", "the client's PEM certificate, for mutual TLS"),
		text(&c.TLSKeyFile, "tls-key", "FILE", "", "the unencrypted PEM key of --tls-cert"),
		text(&c.TLSServerName, "tls-server-name", "NAME", "", "the name to expect in the brokers' certificates; by default their host's"),
		ignoringCase(choice(&c.SASLMechanism, "sasl-mechanism", "", "log in with SASL", SASLPlain, SASLScramSHA256, SASLScramSHA512, SASLOAuthBearer)),
		text(&c.SASLUsername, "sasl-username", "NAME", "", "the user to log in as"),
		secret(&c.SASLPassword, "sasl-password", "that user's password"),
		text(&c.SASLPasswordFile, "sasl-password-file", "FILE", "", "read the password from this file, afresh for each connection"),
	)
	c.OAuth.register(p)
	// The file is a source of settings, so it is read before any are checked.
	p.checks = slices.Insert(p.checks, 0, func() error { return c.readProperties(p, propertiesFile) })
	p.check(c.checkBrokers)
	p.check(func() error { return c.checkTLS(p.given("tls")) })
	p.check(func() error { return c.checkSASL(p.givenOAuthFlag()) })
}

// ignoringCase lets an upper-case choice be typed in lower case.
func ignoringCase(o *option) *option {
	set := o.set
	o.set = func(s string) error { return set(strings.ToUpper(s)) }
	return o
}

func (c *Cluster) checkBrokers() error {
	for _, address := range c.Brokers {
		// The address is not echoed: what precedes the @ may be a password.
		if strings.Contains(address, "@") {
			return errors.New("--brokers takes HOST:PORT; a login goes in --sasl-username and " + variable("sasl-password"))
		}
	}
	return nil
}

func (c *Cluster) checkTLS(switched bool) error {
	if (c.TLSCertFile == "") != (c.TLSKeyFile == "") {
		return errors.New("mutual TLS needs both --tls-cert and --tls-key")
	}
	if switched && !c.TLS && c.TLSCAFile+c.TLSCertFile+c.TLSServerName != "" {
		return errors.New("--tls=false contradicts the other TLS flags")
	}
	return nil
}

func (c *Cluster) checkSASL(oauthFlag string) error {
	hasPassword := c.SASLPassword != "" || c.SASLPasswordFile != ""
	switch {
	case c.SASLMechanism == SASLOAuthBearer && (c.SASLUsername != "" || hasPassword):
		return errors.New("OAUTHBEARER takes a token, not --sasl-username or a password")
	case c.SASLMechanism == SASLOAuthBearer:
		return c.OAuth.check()
	case oauthFlag != "":
		return fmt.Errorf("--%s needs --sasl-mechanism %s", oauthFlag, SASLOAuthBearer)
	case c.SASLMechanism == "" && (c.SASLUsername != "" || hasPassword):
		return fmt.Errorf("a SASL login needs --sasl-mechanism: %s, %s or %s", SASLPlain, SASLScramSHA256, SASLScramSHA512)
	case c.SASLMechanism == "":
		return nil
	case c.SASLUsername == "":
		return errors.New("--sasl-mechanism needs --sasl-username")
	case !hasPassword:
		return fmt.Errorf("--sasl-mechanism needs a password, in %s or --sasl-password-file", variable("sasl-password"))
	case c.SASLPassword != "" && c.SASLPasswordFile != "":
		return fmt.Errorf("give %s or --sasl-password-file, not both", variable("sasl-password"))
	}
	return nil
}
