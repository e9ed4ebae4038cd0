// Package settings turns flags into the values that the library takes, so
// that config and the other packages need not know each other.
package settings

import (
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Cluster returns the settings that kafkaconn, ingest and sink take.
func Cluster(flags config.Cluster) kafkaconn.Config {
	return kafkaconn.Config{
		Brokers:          flags.Brokers,
		TLS:              flags.TLS,
		TLSCAFile:        flags.TLSCAFile,
		TLSCertFile:      flags.TLSCertFile,
		TLSKeyFile:       flags.TLSKeyFile,
		TLSServerName:    flags.TLSServerName,
		SASLMechanism:    kafkaconn.Mechanism(flags.SASLMechanism),
		SASLUsername:     flags.SASLUsername,
		SASLPassword:     kafkaconn.Secret(flags.SASLPassword),
		SASLPasswordFile: flags.SASLPasswordFile,

		OAuthTokenFile:        flags.OAuth.TokenFile,
		OAuthTokenURL:         flags.OAuth.TokenURL,
		OAuthClientID:         flags.OAuth.ClientID,
		OAuthClientSecret:     kafkaconn.Secret(flags.OAuth.ClientSecret),
		OAuthClientSecretFile: flags.OAuth.ClientSecretFile,
		OAuthScope:            flags.OAuth.Scope,
		OAuthCAFile:           flags.OAuth.CAFile,
		OAuthExtensions:       flags.OAuth.Extensions,
	}
}
