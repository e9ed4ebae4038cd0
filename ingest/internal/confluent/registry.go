package confluent

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/internal/option/optionfile"
)

const (
	requestTimeout = 15 * time.Second
	firstPause     = 100 * time.Millisecond
	longestPause   = 5 * time.Second
	reportEvery    = time.Minute
	maxAnswerBytes = 16 << 20
	// defaultPatience covers a replica that lags its leader, or one that is still loading its schemas.
	defaultPatience = 10 * time.Second
)

// Config says how to reach a schema registry.
type Config struct {
	URL, Username, Password, PasswordFile, CAFile string
	// Patience is how long a registry that answers 404 may take to find a schema.
	Patience time.Duration
}

// registry is a client of the Confluent Schema Registry's REST API.
type registry struct {
	Config
	client *http.Client
	log    *zap.Logger
	outage atomic.Pointer[error]
}

// document is the registry's answer about one schema.
type document struct {
	Schema string `json:"schema"`
	// Type is empty for Avro.
	Type       SchemaType `json:"schemaType"`
	References []struct {
		// Name is the path by which a Protobuf schema imports the other.
		Name    string `json:"name"`
		Subject string `json:"subject"`
		Version int    `json:"version"`
	} `json:"references"`
	// ErrorCode refines the HTTP status, as 40403 does 404.
	ErrorCode int `json:"error_code"`
}

// errNotFound is the registry's own word that it lacks a schema.
var errNotFound = errors.New("the registry does not have it")

// transientError is an outage, which is waited out however long it lasts.
type transientError struct{ error }

// lateError is a 404, from the registry or a proxy before it. It is believed only once it has lasted.
type lateError struct{ error }

func (e lateError) Unwrap() error { return e.error }

func newRegistry(config Config, log *zap.Logger) (*registry, error) {
	address, err := url.Parse(config.URL)
	if err != nil || (address.Scheme != "http" && address.Scheme != "https") || address.Host == "" || address.User != nil {
		return nil, errors.New("the schema registry's address must be like http://localhost:8081, with no login in it")
	}
	config.Patience = cmp.Or(config.Patience, defaultPatience)
	config.URL = strings.TrimRight(config.URL, "/")
	authorities, err := optionfile.ReadAuthorities(option.RegistryCAFile, config.CAFile)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}
	if authorities != nil {
		transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: authorities}
	}
	r := &registry{Config: config, client: &http.Client{Transport: transport, Timeout: requestTimeout}, log: log}
	_, err = r.password()
	return r, err
}

func (r *registry) password() (string, error) {
	return optionfile.ReadSecret(option.RegistryPasswordFile, r.PasswordFile, r.Password)
}

// get waits out an outage, since the record that needs the schema is sound. It
// waits out a 404 for the given time, or for the full patience after an outage,
// since a registry that has just started may not have caught up.
func (r *registry) get(ctx context.Context, path string, patience time.Duration) (document, error) {
	defer r.outage.Store(nil)
	var reported time.Time
	deadline := time.Now().Add(patience)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		asked := time.Now()
		answer, err := r.request(ctx, path)
		switch {
		case ctx.Err() != nil:
			return document{}, ctx.Err()
		case errors.As(err, &transientError{}):
			deadline = time.Now().Add(pause + r.Patience)
		case errors.As(err, &lateError{}) && asked.Before(deadline):
			pause = min(pause, r.Patience/10)
		default:
			if err == nil && !reported.IsZero() {
				r.log.Info("the schema registry answers again")
			}
			return answer, err
		}
		r.outage.Store(new(fmt.Errorf("waiting for the schema registry: %w", err)))
		if time.Since(reported) > reportEvery {
			reported = time.Now()
			r.log.Warn("waiting for the schema registry", zap.Error(err))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

func (r *registry) request(ctx context.Context, path string) (answer document, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URL+path, nil)
	if err != nil {
		return answer, err
	}
	request.Header.Set("Accept", "application/vnd.schemaregistry.v1+json, application/json")
	if r.Username != "" {
		password, err := r.password()
		if err != nil {
			return answer, err
		}
		request.SetBasicAuth(r.Username, password)
	}
	response, err := r.client.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return answer, fmt.Errorf("the schema registry is not trusted; %s adds an authority: %w", option.RegistryCAFile, err)
	}
	if err != nil {
		return answer, transientError{err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return answer, transientError{err}
	}
	parsed := json.Unmarshal(body, &answer) == nil
	switch status := response.StatusCode; {
	case status == http.StatusOK && parsed && answer.Schema != "":
		return answer, nil
	case status == http.StatusNotFound && answer.ErrorCode > 40400:
		return answer, lateError{fmt.Errorf("%s: %w", path, errNotFound)}
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return answer, fmt.Errorf("the schema registry refuses the login (HTTP %d): check %s and the password", status, option.RegistryUsername)
	case status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout:
		return answer, transientError{fmt.Errorf("%s answers HTTP %d", r.URL, status)}
	}
	err = fmt.Errorf("%s does not answer as a schema registry does (HTTP %d for %s)", r.URL, response.StatusCode, path)
	if response.StatusCode == http.StatusNotFound {
		return answer, lateError{err}
	}
	return answer, err
}
