package properties

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Setting is what one property means.
type Setting struct {
	// Flag is a flag's name, without dashes.
	Flag, Value string
	// Key is the property's key, and Origin that with its place: "client.properties:3: sasl.username".
	Key, Origin string
	// Problem, if there is one, is why the property cannot be used. It does not
	// matter when Flag is set by other means, or is not needed.
	Problem error
}

// File is a translated properties file.
type File struct {
	// Settings holds one for each flag, but for oauth-extension, which repeats.
	Settings []Setting
	// Ignored lists the keys that have no counterpart.
	Ignored []string

	path string
	// last holds each key's last property, which is the one that counts.
	last map[string]property
}

// placeholder matches what a provider's template or a Java config provider leaves to be filled in.
var placeholder = regexp.MustCompile(`\{\{ *\w+ *\}\}|^\$\{\w+(:.*)?\}$`)

// decorated matches the habits of other formats. Only a secret may look so.
var decorated = regexp.MustCompile(`^".*"$|^'.*'$|\s#`)

// Read translates the file at path.
func Read(path string) (*File, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	properties, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	f := &File{path: path, last: map[string]property{}}
	for _, p := range properties {
		f.last[p.key] = p
	}
	for _, p := range properties {
		if p == f.last[p.key] {
			f.translate(p)
		}
	}
	return f, nil
}

func (f *File) translate(p property) {
	extension, isExtension := strings.CutPrefix(p.key, jaasPrefix+"extension_")
	blocked, isObstacle := obstacles[p.key]
	switch {
	case p.key == "ssl.endpoint.identification.algorithm" && p.value == "":
		f.Ignored = append(f.Ignored, p.key) // it would turn the check of host names off
	case p.value == "" || p.implied(), p.key == "ssl.ca.location" && p.value == "probe":
	case spellings[p.key].flag != "":
		f.set(p, spellings[p.key].flag, p.value)
	case isExtension:
		f.set(p, "oauth-extension", extension+"="+p.value)
	case isObstacle:
		f.refuse(p, blocked.flag, "is not supported: "+blocked.advice)
	default:
		f.translateCompound(p)
	}
}

// translateCompound handles the keys whose value is not simply that of one flag.
func (f *File) translateCompound(p property) {
	switch p.key {
	case "security.protocol":
		f.set(p, Protocol, strings.ToUpper(p.value))
	case "sasl.jaas.config":
		f.translateJAAS(p)
	case "ssl.truststore.location":
		if f.isPEM("ssl.truststore.type") {
			f.set(p, "tls-ca", p.value)
		} else {
			f.refuse(p, "tls-ca", "names a JKS or PKCS12 store, which is not supported: "+
				"export it with keytool -list -rfc -keystore STORE > ca.pem, and give --tls-ca")
		}
	case "ssl.keystore.location":
		if f.isPEM("ssl.keystore.type") {
			f.set(p, "tls-cert", p.value)
			f.set(p, "tls-key", p.value)
		} else {
			f.refuse(p, "tls-cert", "names a JKS or PKCS12 store, which is not supported: "+
				"export a PKCS12 store with openssl pkcs12 -in STORE -nodes -out client.pem, and give that as --tls-cert and --tls-key")
		}
	case "sasl.oauthbearer.token.endpoint.url":
		if address, err := url.Parse(p.value); err == nil && address.Scheme == "file" {
			f.set(p, "oauth-token-file", cmp.Or(address.Path, address.Opaque))
		} else {
			f.set(p, "oauth-token-url", p.value)
		}
	case "basic.auth.user.info", "schema.registry.basic.auth.user.info":
		username, password, _ := strings.Cut(p.value, ":")
		f.set(p, "schema-registry-username", username)
		f.set(p, "schema-registry-password", password)
	default:
		f.Ignored = append(f.Ignored, p.key)
	}
}

// Protocol is the Flag of security.protocol, which decides what other settings apply.
const Protocol = "security.protocol"

func (f *File) isPEM(typeKey string) bool { return strings.EqualFold(f.last[typeKey].value, "PEM") }

func (f *File) translateJAAS(p property) {
	module, options, err := parseJAAS(p)
	switch {
	case err != nil:
		f.refuse(p, "sasl-mechanism", err.Error())
	case !slices.Contains(loginModules, withoutPackage(module)):
		f.refuse(p, "sasl-mechanism", fmt.Sprintf("names %s, which is not supported: only %s are", withoutPackage(module), strings.Join(loginModules, ", ")))
	default:
		for _, option := range options {
			option.key = jaasPrefix + option.key
			f.translate(option)
		}
	}
}

func (f *File) origin(p property) string { return fmt.Sprintf("%s:%d: %s", f.path, p.line, p.key) }

// set takes two spellings of one setting only if they agree.
func (f *File) set(p property, flag, value string) {
	earlier := slices.IndexFunc(f.Settings, func(s Setting) bool { return s.Flag == flag && s.Problem == nil })
	switch {
	case placeholder.MatchString(value):
		f.refuse(p, flag, "holds a placeholder: put the value itself there")
	case strings.ContainsRune(strings.ToValidUTF8(value, "\uFFFD"), utf8.RuneError):
		f.refuse(p, flag, "is not in UTF-8: save the file in that encoding")
	case decorated.MatchString(value) && !strings.HasSuffix(flag, "-password") && !strings.HasSuffix(flag, "-secret"):
		f.refuse(p, flag, "has quotes or a comment, which in this format would be part of the value")
	case earlier < 0 || flag == "oauth-extension":
		f.Settings = append(f.Settings, Setting{Flag: flag, Value: value, Key: p.key, Origin: f.origin(p)})
	case f.Settings[earlier].Value != value:
		f.refuse(p, flag, "contradicts "+f.Settings[earlier].Key)
	}
}

func (f *File) refuse(p property, flag, why string) {
	f.Settings = append(f.Settings, Setting{Flag: flag, Key: p.key, Origin: f.origin(p), Problem: fmt.Errorf("%s %s", f.origin(p), why)})
}
