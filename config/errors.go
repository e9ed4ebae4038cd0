package config

import "fmt"

// UsageError reports settings that are wrong, whatever the data holds.
type UsageError struct {
	// Command is the command whose help explains the settings.
	Command string
	Err     error
}

func (e *UsageError) Error() string { return e.Err.Error() }
func (e *UsageError) Unwrap() error { return e.Err }

// HelpError reports that --help was given, and carries the page to print.
type HelpError struct {
	Text string
}

func (*HelpError) Error() string { return "help requested" }

// Secret is a password or a token. It prints and marshals as "[secret]", so
// only an explicit conversion to string reveals it.
type Secret string

const redacted = "[secret]"

// Format implements [fmt.Formatter].
func (Secret) Format(f fmt.State, _ rune) { fmt.Fprint(f, redacted) }

// MarshalText implements [encoding.TextMarshaler].
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
