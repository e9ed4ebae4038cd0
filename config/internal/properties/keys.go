package properties

import (
	"slices"
	"strings"
)

// jaasPrefix turns an option of the login module into a key like the others.
const jaasPrefix = "sasl.jaas.config "

// A spelling is a key whose value is that of a flag.
type spelling struct {
	flag string
	// librdkafka marks a key that Java's client does not have.
	librdkafka bool
}

var spellings = map[string]spelling{
	"bootstrap.servers":    {"brokers", false},
	"metadata.broker.list": {"brokers", true},

	"ssl.ca.location":          {"tls-ca", true},
	"ssl.certificate.location": {"tls-cert", true},
	"ssl.key.location":         {"tls-key", true},

	"sasl.mechanism":        {"sasl-mechanism", false},
	"sasl.mechanisms":       {"sasl-mechanism", true},
	"sasl.username":         {"sasl-username", true},
	"sasl.password":         {"sasl-password", true},
	jaasPrefix + "username": {"sasl-username", false},
	jaasPrefix + "password": {"sasl-password", false},

	"sasl.oauthbearer.client.id":                        {"oauth-client-id", true},
	"sasl.oauthbearer.client.secret":                    {"oauth-client-secret", true},
	"sasl.oauthbearer.client.credentials.client.id":     {"oauth-client-id", false},
	"sasl.oauthbearer.client.credentials.client.secret": {"oauth-client-secret", false},
	"sasl.oauthbearer.scope":                            {"oauth-scope", false},
	"sasl.oauthbearer.extensions":                       {"oauth-extension", true},
	"https.ca.location":                                 {"oauth-ca", true},
	jaasPrefix + "clientId":                             {"oauth-client-id", false},
	jaasPrefix + "clientSecret":                         {"oauth-client-secret", false},
	jaasPrefix + "scope":                                {"oauth-scope", false},
	// Strimzi's login handler has its own names.
	jaasPrefix + "oauth.token.endpoint.uri":    {"oauth-token-url", false},
	jaasPrefix + "oauth.client.id":             {"oauth-client-id", false},
	jaasPrefix + "oauth.client.secret":         {"oauth-client-secret", false},
	jaasPrefix + "oauth.scope":                 {"oauth-scope", false},
	jaasPrefix + "oauth.access.token.location": {"oauth-token-file", false},

	"schema.registry.url": {"schema-registry", false},
}

// An obstacle is a key that cannot be honoured, and without which connecting would
// fail, unless it has one of its impliedValues.
type obstacle struct {
	// flag replaces the key, if it is given.
	flag   string
	advice string
}

var (
	inlineAuthority   = obstacle{"tls-ca", "save the certificates as a PEM file, and give --tls-ca"}
	inlineCertificate = obstacle{"tls-cert", "save the certificate and its key as PEM files, and give --tls-cert and --tls-key"}
	tokenElsewhere    = obstacle{"oauth-token-file", "have another program keep a token in a file, and give --oauth-token-file"}
)

var obstacles = map[string]obstacle{
	"ssl.truststore.certificates":    inlineAuthority,
	"ssl.ca.pem":                     inlineAuthority,
	"ssl.keystore.certificate.chain": inlineCertificate,
	"ssl.keystore.key":               inlineCertificate,
	"ssl.certificate.pem":            inlineCertificate,
	"ssl.key.pem":                    inlineCertificate,

	"sasl.login.callback.handler.class":             tokenElsewhere,
	"sasl.oauthbearer.jwt.retriever.class":          tokenElsewhere,
	"sasl.oauthbearer.grant.type":                   tokenElsewhere,
	"sasl.oauthbearer.assertion.file":               tokenElsewhere,
	"sasl.oauthbearer.assertion.private.key.file":   tokenElsewhere,
	"sasl.oauthbearer.metadata.authentication.type": tokenElsewhere,
	jaasPrefix + "oauth.refresh.token":              tokenElsewhere,
	jaasPrefix + "oauth.access.token":               tokenElsewhere,
	jaasPrefix + "unsecuredLoginStringClaim_sub":    tokenElsewhere,
	jaasPrefix + "tokenauth":                        {"sasl-username", "delegation tokens cannot be used; log in as a SCRAM user"},
}

// impliedValues holds settings that only say what streamopt does anyway. Values
// are in lower case, and classes without their package.
var impliedValues = map[string][]string{
	"ssl.endpoint.identification.algorithm": {"https"},
	"enable.ssl.certificate.verification":   {"true"},
	"ssl.truststore.type":                   {"pem"},
	"ssl.keystore.type":                     {"pem"},
	"sasl.oauthbearer.method":               {"oidc"},
	"sasl.oauthbearer.grant.type":           {"client_credentials"},
	"sasl.oauthbearer.jwt.retriever.class":  {"defaultjwtretriever", "clientcredentialsjwtretriever", "filejwtretriever"},
	"sasl.login.callback.handler.class":     {"oauthbearerlogincallbackhandler", "jaasclientoauthlogincallbackhandler"},
	"basic.auth.credentials.source":         {"user_info"},
	"client.dns.lookup":                     {"use_all_dns_ips"},
	"acks":                                  {"all", "-1"},
	"isolation.level":                       {"read_committed"},
}

func (p property) implied() bool {
	return slices.Contains(impliedValues[p.key], strings.ToLower(withoutPackage(p.value)))
}

func withoutPackage(class string) string { return class[strings.LastIndexByte(class, '.')+1:] }

// loginModules are the JAAS modules whose mechanisms streamopt has.
var loginModules = []string{"PlainLoginModule", "ScramLoginModule", "OAuthBearerLoginModule"}
