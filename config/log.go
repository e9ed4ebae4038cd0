package config

// LogLevel is the least severe kind of message that is logged.
type LogLevel string

// The values of --log-level.
const (
	LogDebug LogLevel = "debug"
	LogInfo  LogLevel = "info"
	LogWarn  LogLevel = "warn"
	LogError LogLevel = "error"
)

// LogFormat is the layout of log lines.
type LogFormat string

// The values of --log-format.
const (
	LogAuto LogFormat = "auto"
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// Log holds the settings of the log, which goes to standard error.
type Log struct {
	Level  LogLevel
	Format LogFormat
	// Warning, if there is one, concerns the other settings, and is logged first.
	Warning string
}

func (l *Log) register(p *parser) {
	p.group("General",
		choice(&l.Level, "log-level", LogInfo, "the least severe messages to log", LogDebug, LogInfo, LogWarn, LogError),
		choice(&l.Format, "log-format", LogAuto, "auto is text on a terminal and JSON elsewhere", LogAuto, LogText, LogJSON),
	)
}
