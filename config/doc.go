// Package config turns a command's flags, the environment and a YAML file
// into one validated value.
//
// Every setting has a flag (--sink-topic), an environment variable
// (STREAMOPT_SINK_TOPIC) and a key in the file named by --config
// (sink-topic). A flag beats the environment, which beats the file.
//
// Each command has a Parse function. It returns a [*HelpError] when help was
// asked for and a [*UsageError] when the settings are wrong.
package config
