// Package logging builds the program's logger: lines for people on a
// terminal, and JSON elsewhere.
package logging

import (
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/term"

	"github.com/streamopt/streamopt/config"
)

// New returns a logger that writes to standard error.
func New(c config.Log) *zap.Logger {
	log := NewTo(os.Stderr, IsTerminal(os.Stderr), c)
	if c.Warning != "" {
		log.Warn(c.Warning)
	}
	return log
}

// NewTo returns a logger that writes each entry to w in one call.
func NewTo(w io.Writer, terminal bool, c config.Log) *zap.Logger {
	level, err := zapcore.ParseLevel(string(c.Level))
	if err != nil {
		level = zapcore.InfoLevel
	}
	out := zapcore.Lock(zapcore.AddSync(w))
	if c.Format == config.LogText || c.Format != config.LogJSON && terminal {
		return zap.New(&textCore{LevelEnabler: level, out: out, color: terminal && WantsColor()})
	}
	return zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey:        "time",
		LevelKey:       "level",
		MessageKey:     "msg",
		EncodeTime:     zapcore.RFC3339NanoTimeEncoder,
		EncodeLevel:    zapcore.LowercaseLevelEncoder,
		EncodeDuration: zapcore.StringDurationEncoder,
	}), out, level))
}

// IsTerminal reports whether f is a terminal that can move its cursor.
func IsTerminal(f *os.File) bool {
	return term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb"
}

// WantsColor reports whether the user has not set NO_COLOR.
func WantsColor() bool { return os.Getenv("NO_COLOR") == "" }

// Printable escapes whatever in s a terminal would obey instead of showing.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
