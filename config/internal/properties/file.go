// Package properties reads the client.properties that Kafka providers hand
// out, in the spelling of Java's client or of librdkafka, and translates it
// into streamopt's flags. No error or warning holds a secret from the file.
//
// No library for Java's format serves, because librdkafka's files look the same
// but have no escapes: a backslash in their passwords and paths is itself.
package properties

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/streamopt/streamopt/internal/option/optionfile"
)

// property is a key with its value, and the line on which it begins.
type property struct {
	key, value string
	line       int
}

var (
	lineBreak = regexp.MustCompile(`\r\n|\r|\n`)
	// assignment also takes spaces alone as the separator, as Java does, but only
	// after a dotted key, so that a stray line of prose or of a secret is refused.
	assignment = regexp.MustCompile(`^(?:([A-Za-z][\w.-]*)\s*[=:]|([a-z][\w-]*\.[\w.-]+)\s)\s*(.*)$`)
	escape     = regexp.MustCompile(`(?:\\u[0-9A-Fa-f]{4})+|\\.`)
)

// readText honours a byte-order mark. Bytes that are not UTF-8 become
// utf8.RuneError, which only matters in a value that is used.
func readText(path string) (string, error) {
	data, err := optionfile.ReadSettings(path)
	if err != nil {
		return "", err
	}
	text, _, err := transform.String(unicode.BOMOverride(unicode.UTF8.NewDecoder()), string(data))
	if err != nil || strings.ContainsRune(text, 0) {
		return "", fmt.Errorf("%s is not text in UTF-8, or in UTF-16 with a byte-order mark", path)
	}
	return text, nil
}

// parse returns the properties in order. Its errors begin with a line number.
func parse(text string) ([]property, error) {
	var properties []property
	lines := lineBreak.Split(text, -1)
	for i := 0; i < len(lines); i++ {
		line := strings.TrimSpace(lines[i])
		if line == "" || line[0] == '#' || line[0] == '!' {
			continue
		}
		match := assignment.FindStringSubmatch(line)
		if match == nil {
			return nil, fmt.Errorf("%d: this line is not of the form key=value; a value goes on past a line only after a backslash", i+1)
		}
		p := property{key: match[1] + match[2], value: match[3], line: i + 1}
		if !spellings[p.key].librdkafka {
			for continues(p.value) && i+1 < len(lines) {
				i++
				p.value = p.value[:len(p.value)-1] + strings.TrimSpace(lines[i])
			}
			p.value = strings.TrimSpace(escape.ReplaceAllStringFunc(p.value, unescape))
		}
		properties = append(properties, p)
	}
	return properties, nil
}

// continues reports whether a line ends in a backslash that is not itself escaped.
func continues(line string) bool { return (len(line)-len(strings.TrimRight(line, `\`)))%2 == 1 }

// unescape decodes one escape, or a run of \uXXXX, which are UTF-16.
func unescape(escaped string) string {
	if strings.HasPrefix(escaped, `\u`) && len(escaped) > 2 {
		var units []uint16
		for digits := range strings.SplitSeq(escaped[2:], `\u`) {
			unit, _ := strconv.ParseUint(digits, 16, 16) // the pattern admits only four hex digits
			units = append(units, uint16(unit))
		}
		return string(utf16.Decode(units))
	}
	if i := strings.IndexByte("tnrf", escaped[1]); i >= 0 {
		return "\t\n\r\f"[i : i+1]
	}
	return escaped[1:]
}

var (
	jaasModule = regexp.MustCompile(`^([\w.$]+)\s+(?i:required|requisite|sufficient|optional)\b`)
	jaasOption = regexp.MustCompile(`^\s*([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;"']+))`)
	jaasEnd    = regexp.MustCompile(`^\s*;\s*(#.*)?$`)
)

// parseJAAS splits the value of sasl.jaas.config into its login module and that
// module's options, whose quoted values have escapes of their own.
func parseJAAS(p property) (module string, options []property, err error) {
	malformed := errors.New(`is not of the form MODULE required name="value" ...; with its semicolon`)
	match := jaasModule.FindStringSubmatch(p.value)
	if match == nil {
		return "", nil, malformed
	}
	module = match[1]
	for rest := p.value[len(match[0]):]; !jaasEnd.MatchString(rest); rest = rest[len(match[0]):] {
		if match = jaasOption.FindStringSubmatch(rest); match == nil {
			return "", nil, malformed
		}
		value := escape.ReplaceAllStringFunc(match[2]+match[3], unescape) + match[4]
		options = append(options, property{key: match[1], value: value, line: p.line})
	}
	return module, options, nil
}
