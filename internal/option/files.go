package option

import (
	"crypto/x509"
	"fmt"
	"os"
	"strings"
)

// ReadSecret returns the content of the file that the named option gives,
// without a final line break. If it gives none, the secret is the fallback.
func ReadSecret(name Name, file, fallback string) (string, error) {
	if file == "" {
		return fallback, nil
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", name, err)
	}
	return strings.TrimRight(string(content), "\r\n"), nil
}

// ReadAuthorities returns the certificates in the PEM file that the named
// option gives. If it gives none they are nil, which stands for the system's.
func ReadAuthorities(name Name, file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, err)
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s %q holds no PEM certificate", name, file)
	}
	return authorities, nil
}
