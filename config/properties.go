package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/streamopt/streamopt/config/internal/properties"
)

// replacedBy holds, for a setting in the file of --kafka-config, the other
// flags that make it needless.
var replacedBy = map[string][]string{
	"sasl-password":            {"sasl-password-file"},
	"oauth-token-file":         {"oauth-token-url"},
	"oauth-token-url":          {"oauth-token-file"},
	"oauth-client-id":          {"oauth-token-file"},
	"oauth-client-secret":      {"oauth-token-file", "oauth-client-secret-file"},
	"oauth-scope":              {"oauth-token-file"},
	"oauth-ca":                 {"oauth-token-file"},
	"schema-registry-username": {"schema-registry"},
	"schema-registry-password": {"schema-registry", "schema-registry-password-file"},
}

// propertiesSource sets, from the file of --kafka-config, the options that no other source has set.
type propertiesSource struct {
	parser  *parser
	cluster *Cluster
	// stronger holds the options that the other sources have set.
	stronger map[string]string
	// encrypted and authenticated say whether the file's TLS and SASL settings apply.
	encrypted, authenticated bool
}

func (c *Cluster) readProperties(p *parser, path string) error {
	if path == "" {
		return nil
	}
	file, err := properties.Read(path)
	if err != nil {
		return fmt.Errorf("--kafka-config: %w", err)
	}
	source := propertiesSource{parser: p, cluster: c, stronger: maps.Clone(p.origins)}
	if err := source.readProtocol(path, file.Settings); err != nil {
		return err
	}
	// The mechanism decides which login applies, so it goes first.
	isMechanism := func(s properties.Setting) bool { return s.Flag == "sasl-mechanism" }
	for _, mechanisms := range []bool{true, false} {
		for _, setting := range file.Settings {
			if isMechanism(setting) != mechanisms || source.replaced(setting.Flag) {
				continue
			}
			if !source.applies(setting, file.Settings) {
				file.Ignored = append(file.Ignored, setting.Key)
			} else if err := source.set(setting); err != nil {
				return err
			}
		}
		if source.authenticated && c.SASLMechanism == "" {
			return fmt.Errorf("%s sets no sasl.mechanism, which means Kerberos (GSSAPI), and that is not supported", path)
		}
	}
	if len(file.Ignored) > 0 {
		slices.Sort(file.Ignored)
		p.log.Warning = fmt.Sprintf("these settings in %s are not supported or do not apply, and are ignored: %s",
			path, strings.Join(slices.Compact(file.Ignored), ", "))
	}
	return nil
}

// readProtocol follows security.protocol. A file without one is not taken to
// mean PLAINTEXT, which would pass over its security settings in silence.
func (s *propertiesSource) readProtocol(path string, settings []properties.Setting) error {
	c, given := s.cluster, s.parser.given
	protocol := properties.Setting{Value: "PLAINTEXT"}
	if i := slices.IndexFunc(settings, func(s properties.Setting) bool { return s.Flag == properties.Protocol }); i >= 0 {
		protocol = settings[i]
	} else if i := slices.IndexFunc(settings, isSecuritySetting); i >= 0 {
		return fmt.Errorf("%s has no effect until %s sets security.protocol", settings[i].Origin, path)
	}
	if protocol.Problem != nil {
		return protocol.Problem
	}
	if !slices.Contains([]string{"PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"}, protocol.Value) {
		return fmt.Errorf("%s is not one of PLAINTEXT, SSL, SASL_PLAINTEXT, SASL_SSL", protocol.Origin)
	}
	if !given("tls") {
		c.TLS = strings.HasSuffix(protocol.Value, "SSL")
	}
	s.encrypted, s.authenticated = c.TLS, strings.HasPrefix(protocol.Value, "SASL") || given("sasl-mechanism")
	return nil
}

func isSecuritySetting(s properties.Setting) bool {
	family, _, _ := strings.Cut(s.Flag, "-")
	return family == "tls" || family == "sasl" || family == "oauth"
}

func (s *propertiesSource) replaced(flag string) bool {
	return s.parser.options[flag] == nil || s.stronger[flag] != "" ||
		slices.ContainsFunc(replacedBy[flag], func(other string) bool { return s.stronger[other] != "" })
}

func (s *propertiesSource) applies(setting properties.Setting, all []properties.Setting) bool {
	byToken := s.cluster.SASLMechanism == SASLOAuthBearer
	switch family, _, _ := strings.Cut(setting.Flag, "-"); family {
	case "tls":
		return s.encrypted
	case "sasl":
		return s.authenticated && (setting.Flag == "sasl-mechanism" || !byToken)
	case "oauth":
		return byToken
	case "schema":
		// Templates have lines for a registry, which those who have none leave unfilled.
		return !slices.ContainsFunc(all, func(s properties.Setting) bool { return strings.HasPrefix(s.Flag, family) && s.Problem != nil })
	}
	return true
}

func (s *propertiesSource) set(setting properties.Setting) error {
	if setting.Problem != nil {
		return setting.Problem
	}
	return s.parser.set(s.parser.options[setting.Flag], setting.Origin, setting.Value)
}
