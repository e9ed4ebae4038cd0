package logging_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/config"
)

const hostile = "a\x1b[2J\n\u202eb"

func logged(terminal bool, c config.Log) string {
	var out strings.Builder
	log := logging.NewTo(&out, terminal, c).With(zap.Int("partition", 2))
	log.Debug("detail")
	log.Warn(hostile, zap.Strings("names", []string{hostile}), zap.Error(errors.New("no "+hostile)))
	return out.String()
}

func TestATerminalGetsOneReadableLineWithoutTheUsersEscapes(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	_, got, _ := strings.Cut(logged(true, config.Log{Format: config.LogAuto}), " ")
	const escaped = `a\x1b[2J\n\u202eb`
	if want := "WARN  " + escaped + "  partition=2  names=[" + escaped + `]  error="no ` + escaped + "\"\n"; got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestAPipeGetsJSON(t *testing.T) {
	var entry struct {
		Level, Msg string
		Partition  int
	}
	err := json.Unmarshal([]byte(logged(false, config.Log{Format: config.LogAuto})), &entry)
	if err != nil || entry.Level != "warn" || entry.Msg != hostile || entry.Partition != 2 {
		t.Errorf("got %+v, %v", entry, err)
	}
}

func TestFormatAndLevelCanBeChosen(t *testing.T) {
	got := logged(false, config.Log{Format: config.LogText, Level: config.LogDebug})
	if !strings.Contains(got, " DEBUG detail") || strings.Contains(got, "\x1b") {
		t.Errorf("got %q", got)
	}
}
