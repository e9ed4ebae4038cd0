// Package pki makes throwaway certificates for test brokers on loopback.
package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// ServerName is the one host name in the server's certificate, which also
// covers 127.0.0.1.
const ServerName = "kafka.test"

// Files names PEM files.
type Files struct {
	Authority string
	// Server holds a key and its certificate together, as Kafka wants them.
	Server                       string
	ClientCertificate, ClientKey string
}

type identity struct {
	certificate            *x509.Certificate
	key                    *ecdsa.PrivateKey
	certificatePEM, keyPEM []byte
}

// Generate writes a new authority, and a server and a client that it vouches for.
func Generate(dir string) (Files, error) {
	authority, err := issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
	if err != nil {
		return Files{}, err
	}
	server, serverErr := issue(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "broker"},
		DNSNames: []string{ServerName}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}, authority)
	client, clientErr := issue(&x509.Certificate{Subject: pkix.Name{CommonName: "client"}}, authority)
	if err := errors.Join(serverErr, clientErr); err != nil {
		return Files{}, err
	}
	write := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		err = errors.Join(err, os.WriteFile(path, content, 0o600))
		return path
	}
	files := Files{
		Authority:         write("ca.pem", authority.certificatePEM),
		Server:            write("server.pem", slices.Concat(server.keyPEM, server.certificatePEM)),
		ClientCertificate: write("client.pem", client.certificatePEM),
		ClientKey:         write("client.key", client.keyPEM),
	}
	return files, err
}

// issue signs a certificate for a new key; with no issuer, by that key itself.
func issue(template *x509.Certificate, issuer *identity) (*identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	if issuer == nil {
		issuer = &identity{certificate: template, key: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)
	signed, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, key.Public(), issuer.key)
	if err != nil {
		return nil, err
	}
	certificate, certificateErr := x509.ParseCertificate(signed)
	encodedKey, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return &identity{
		certificate: certificate, key: key,
		certificatePEM: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}),
		keyPEM:         pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey}),
	}, errors.Join(certificateErr, keyErr)
}

// Load returns settings for both ends of a connection.
func (f Files) Load() (server, client *tls.Config, err error) {
	authority, authorityErr := os.ReadFile(f.Authority)
	serverPair, serverErr := tls.LoadX509KeyPair(f.Server, f.Server)
	clientPair, clientErr := tls.LoadX509KeyPair(f.ClientCertificate, f.ClientKey)
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM(authority)
	return &tls.Config{Certificates: []tls.Certificate{serverPair}, ClientCAs: trusted},
		&tls.Config{Certificates: []tls.Certificate{clientPair}, RootCAs: trusted},
		errors.Join(authorityErr, serverErr, clientErr)
}
