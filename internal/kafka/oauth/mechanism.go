package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/segmentio/kafka-go/sasl"

	"github.com/streamopt/streamopt/internal/option"
)

// extension is a key and a value as RFC 7628, section 3.1, allows them.
var extension = regexp.MustCompile(`^[A-Za-z]+=[ -~]+$`)

// CheckExtension refuses what is not KEY=VALUE, or cannot be sent as such. The
// error is to follow the name of the option.
func CheckExtension(pair string) error {
	if !extension.MatchString(pair) || strings.HasPrefix(pair, "auth=") {
		return errors.New(`takes KEY=VALUE, with a key of letters other than "auth" and a value in ASCII`)
	}
	return nil
}

// Login is one use of a token, as a [sasl.Mechanism].
type Login struct {
	Token string
	// Extensions are KEY=VALUE pairs that have passed [CheckExtension].
	Extensions []string
}

// RefusedError is a broker's refusal of a token.
type RefusedError struct {
	// Status is the broker's reason, such as "invalid_token", if it gave one.
	Status string
}

func (e *RefusedError) Error() string {
	status := ""
	if e.Status != "" {
		status = fmt.Sprintf(" (%.100q)", e.Status)
	}
	return fmt.Sprintf("it refused the OAuth token%s: check the token's expiry, audience and scope, and %s", status, option.OAuthExtensions)
}

// Name implements [sasl.Mechanism].
func (Login) Name() string { return "OAUTHBEARER" }

// Start implements [sasl.Mechanism].
func (l Login) Start(context.Context) (sasl.StateMachine, []byte, error) {
	const separator = "\x01"
	// The first field says that there is no channel binding, and no identity but the token's.
	fields := append([]string{"n,,", "auth=Bearer " + l.Token}, l.Extensions...)
	return l, []byte(strings.Join(fields, separator) + separator + separator), nil
}

// Next implements [sasl.StateMachine]. A broker sends a challenge only to refuse.
func (Login) Next(_ context.Context, challenge []byte) (done bool, response []byte, err error) {
	if len(challenge) == 0 {
		return true, nil, nil
	}
	refusal := new(RefusedError)
	_ = json.Unmarshal(challenge, refusal) // it is a refusal even without a status
	return false, nil, refusal
}
