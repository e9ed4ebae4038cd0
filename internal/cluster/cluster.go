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
	}
}
