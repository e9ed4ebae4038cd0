// Package optionfile reads the files that options name. It stands apart from
// package option so that naming an option imports no networking code.
package optionfile

import (
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/streamopt/streamopt/internal/option"
)

// ReadSecret returns the content of the file that the named option gives,
// without a final line break. If it gives none, the secret is the fallback.
func ReadSecret(name option.Name, file, fallback string) (string, error) {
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
func ReadAuthorities(name option.Name, file string) (*x509.CertPool, error) {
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

// ReadSettings returns the content of a file of settings, which is never large.
func ReadSettings(path string) ([]byte, error) {
	const maxBytes = 1 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if len(content) > maxBytes {
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	return content, err
}
