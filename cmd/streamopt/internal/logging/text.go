package logging

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"
)

// textCore writes "15:04:05 WARN  message  key=value". zap's own console
// encoder prints fields as JSON and passes escape sequences in messages on.
type textCore struct {
	zapcore.LevelEnabler
	out    zapcore.WriteSyncer
	color  bool
	fields []zapcore.Field
}

// Parameters of the terminal's "select graphic rendition" sequence.
const (
	faint  = "2"
	red    = "31"
	yellow = "33"
	cyan   = "36"
)

func (c *textCore) With(fields []zapcore.Field) zapcore.Core {
	child := *c
	child.fields = slices.Concat(c.fields, fields)
	return &child
}

func (c *textCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c *textCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	var line strings.Builder
	fmt.Fprintf(&line, "%s %s %s",
		c.paint(faint, entry.Time.Format(time.TimeOnly)),
		c.paint(levelColor(entry.Level), fmt.Sprintf("%-5s", entry.Level.CapitalString())),
		Printable(entry.Message))
	for _, field := range slices.Concat(c.fields, fields) {
		if value, ok := fieldText(field); ok {
			fmt.Fprintf(&line, "  %s%s", c.paint(faint, Printable(field.Key)+"="), value)
		}
	}
	line.WriteByte('\n')
	_, err := io.WriteString(c.out, line.String())
	return err
}

func (c *textCore) Sync() error { return c.out.Sync() }

func (c *textCore) paint(color, s string) string {
	if !c.color {
		return s
	}
	return "\x1b[" + color + "m" + s + "\x1b[0m"
}

func levelColor(level zapcore.Level) string {
	switch {
	case level >= zapcore.ErrorLevel:
		return red
	case level == zapcore.WarnLevel:
		return yellow
	default:
		return cyan
	}
}

func fieldText(field zapcore.Field) (string, bool) {
	values := zapcore.NewMapObjectEncoder()
	field.AddTo(values)
	switch value := values.Fields[field.Key].(type) {
	case nil:
		return "", false
	case string:
		if value == "" || strings.Contains(value, " ") {
			return strconv.Quote(value), true
		}
		return Printable(value), true
	case float64:
		return strconv.FormatFloat(value, 'g', 4, 64), true
	default:
		return Printable(fmt.Sprint(value)), true
	}
}
