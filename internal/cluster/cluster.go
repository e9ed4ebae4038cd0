// Package cluster turns the Kafka flags into connection settings, so that
// config and kafkaconn need not know each other.
package cluster

import (
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafkaconn"
)

// Config returns the settings that kafkaconn, ingest and sink take.
func Config(flags config.Cluster) kafkaconn.Config {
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
