package config

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const (
	overTLS    = "bootstrap.servers=a:9093,b:9093\nsecurity.protocol=SASL_SSL\n"
	plainJAAS  = "sasl.mechanism=PLAIN\nsasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required "
	oauthJAAS  = "sasl.mechanism=OAUTHBEARER\nsasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
	plainLogin = overTLS + "sasl.mechanisms=PLAIN\nsasl.username=me\nsasl.password=hunter2\n"
	tokenLogin = overTLS + "sasl.oauthbearer.token.endpoint.url=https://idp/token\n" + oauthJAAS + `clientId="me" clientSecret="hunter2" scope="a b";`
)

func parseWithProperties(t *testing.T, content, flags string) (*Run, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("client.properties", []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return ParseRun(strings.Fields("--topic t --kafka-config client.properties " + flags))
}

func TestPropertiesAreTranslated(t *testing.T) {
	brokers := []string{"a:9093", "b:9093"}
	password := func(username string, password Secret) Cluster {
		return Cluster{Brokers: brokers, TLS: true, SASLMechanism: SASLPlain, SASLUsername: username, SASLPassword: password}
	}
	token := func(settings OAuth) Cluster {
		return Cluster{Brokers: brokers, TLS: true, SASLMechanism: SASLOAuthBearer, OAuth: settings}
	}
	client := token(OAuth{TokenURL: "https://idp/token", ClientID: "me", ClientSecret: "hunter2", Scope: "a b"})
	extended := client
	extended.OAuth.Extensions = []string{"logicalCluster=lkc-1", "identityPoolId=pool-2"}
	accented := overTLS + plainJAAS + `username="zoë" password="é";`
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(accented, "\n", "\r\n"))

	for name, c := range map[string]struct {
		content, flags string
		want           Cluster
		ignored        string
	}{
		"librdkafka":               {plainLogin, "", password("me", "hunter2"), ""},
		"librdkafka is literal":    {plainLogin + `sasl.password=a\t=#\` + "\nacks=all", "", password("me", `a\t=#\`), ""},
		"Java":                     {overTLS + plainJAAS + "username='me' password='hunter2';", "", password("me", "hunter2"), ""},
		"Java's escapes":           {overTLS + plainJAAS + `username\="zo\u00eb\ud83d\ude00" password="a\\"b\\\\c";`, "", password("zoë😀", `a"b\c`), ""},
		"continued lines":          {overTLS + plainJAAS + "\\\n   username=me \\ \n\tpassword=\"hunter2\" ; # mine", "", password("me", "hunter2"), ""},
		"other separators":         {"! note\r bootstrap.servers : a\\:9093, b:9093 \rsecurity.protocol  ssl", "", Cluster{Brokers: brokers, TLS: true}, ""},
		"a connection string":      {overTLS + plainJAAS + `username="$ConnectionString" password="Endpoint=sb://n/;Key=x=";`, "", password("$ConnectionString", "Endpoint=sb://n/;Key=x="), ""},
		"UTF-8 with a mark":        {"\uFEFF" + accented, "", password("zoë", "é"), ""},
		"UTF-16":                   {utf16, "", password("zoë", "é"), ""},
		"a comment in a code page": {"# caf\xe9\n" + accented, "", password("zoë", "é"), ""},
		"tuning":                   {plainLogin + "session.timeout.ms=45000\nacks=1\nclient.dns.lookup=use_all_dns_ips", "", password("me", "hunter2"), "acks, session.timeout.ms"},
		"verification stays on":    {plainLogin + "ssl.endpoint.identification.algorithm=", "", password("me", "hunter2"), "ssl.endpoint.identification.algorithm"},
		"an unfilled registry":     {plainLogin + "schema.registry.url=https://{{ SR }}\nbasic.auth.user.info=a:b", "", password("me", "hunter2"), "basic.auth.user.info, schema.registry.url"},
		"plaintext":                {plainLogin + "security.protocol=PLAINTEXT", "", Cluster{Brokers: brokers}, "sasl.mechanisms, sasl.password, sasl.username"},
		"Java's OIDC":              {tokenLogin, "", client, ""},
		"Java's extensions":        {strings.TrimSuffix(tokenLogin, ";") + ` extension_logicalCluster='lkc-1' extension_identityPoolId='pool-2';`, "", extended, ""},
		"Java's token file":        {overTLS + "sasl.oauthbearer.token.endpoint.url=file\\:///run/token\n" + oauthJAAS + ";", "", token(OAuth{TokenFile: "/run/token"}), ""},
		"a flag for a login":       {plainLogin, "--sasl-username you", password("you", "hunter2"), ""},
		"a flag for a token":       {tokenLogin, "--oauth-token-file token", token(OAuth{TokenFile: "token"}), ""},
		"a flag for the mechanism": {plainLogin, "--sasl-mechanism oauthbearer --oauth-token-file token", token(OAuth{TokenFile: "token"}), "sasl.password, sasl.username"},
		"a flag for the password": {plainLogin, "--sasl-password-file p --brokers c",
			Cluster{Brokers: []string{"c"}, TLS: true, SASLMechanism: SASLPlain, SASLUsername: "me", SASLPasswordFile: "p"}, ""},
		"a flag for a store": {overTLS + "security.protocol=SSL\nssl.truststore.location=t.jks\nssl.truststore.password=hunter2", "--tls-ca ca.pem",
			Cluster{Brokers: brokers, TLS: true, TLSCAFile: "ca.pem"}, "ssl.truststore.password"},
		"librdkafka's OIDC": {overTLS + `sasl.mechanisms=OAUTHBEARER
			sasl.oauthbearer.method=OIDC
			sasl.oauthbearer.token.endpoint.url=https://idp/token
			sasl.oauthbearer.client.id=me
			sasl.oauthbearer.client.secret=hunter2
			sasl.oauthbearer.scope=a b
			sasl.oauthbearer.extensions=logicalCluster=lkc-1,identityPoolId=pool-2`, "", extended, ""},
		"librdkafka's certificates": {overTLS + "security.protocol=ssl\nssl.ca.location=C:\\tls\\ca.pem\nssl.certificate.location=c.pem\nssl.key.location=k.pem", "",
			Cluster{Brokers: brokers, TLS: true, TLSCAFile: `C:\tls\ca.pem`, TLSCertFile: "c.pem", TLSKeyFile: "k.pem"}, ""},
		"Java's certificates": {overTLS + "security.protocol=SSL\nssl.truststore.location=ca.pem\nssl.truststore.type=PEM\nssl.keystore.type=PEM\nssl.keystore.location=c.pem", "",
			Cluster{Brokers: brokers, TLS: true, TLSCAFile: "ca.pem", TLSCertFile: "c.pem", TLSKeyFile: "c.pem"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := parseWithProperties(t, c.content, c.flags)
			if err != nil {
				t.Fatal(err)
			}
			if !reflect.DeepEqual(got.Cluster, c.want) {
				t.Errorf("got %+v with the password %q", got.Cluster, string(got.Cluster.SASLPassword))
			}
			if _, ignored, _ := strings.Cut(got.Log.Warning, "ignored: "); ignored != c.ignored {
				t.Errorf("warned %q", got.Log.Warning)
			}
		})
	}
}

func TestPropertiesNameARegistryAndKeepItsLoginFromAnother(t *testing.T) {
	content := plainLogin + "schema.registry.url=https://registry\nbasic.auth.credentials.source=USER_INFO\nbasic.auth.user.info=key:a:b"
	for flags, want := range map[string]Registry{
		"":                                {URL: "https://registry", Username: "key", Password: "a:b"},
		"--schema-registry https://other": {URL: "https://other"},
	} {
		if got, err := parseWithProperties(t, content, flags); err != nil || got.Input.Registry != want {
			t.Errorf("%q: got %+v, %v", flags, got.Input.Registry, err)
		}
	}
}

func TestPropertiesThatCannotWorkAreNamed(t *testing.T) {
	for want, content := range map[string]string{
		"client.properties:6: ssl.truststore.location names a JKS": plainLogin + "ssl.truststore.location=t.jks",
		"ssl.keystore.location names a JKS or PKCS12":              plainLogin + "ssl.keystore.type=PKCS12\nssl.keystore.location=k.p12",
		"ssl.key.pem is not supported":                             plainLogin + "ssl.key.pem=hunter2",
		`"GSSAPI" is not one of`:                                   overTLS + "sasl.mechanism=GSSAPI",
		"means Kerberos":                                           overTLS,
		"names IAMLoginModule, which is not supported":             overTLS + "sasl.jaas.config=software.amazon.msk.auth.iam.IAMLoginModule required;",
		"sasl.login.callback.handler.class is not supported":       overTLS + oauthJAAS + ";\nsasl.login.callback.handler.class=com.example.Handler",
		"with its semicolon":                                       overTLS + plainJAAS + "\nusername=\"me\"\npassword=\"hunter2\";",
		"client.properties:6: this line is not of the form":        plainLogin + "hunter2",
		"sasl.password holds a placeholder":                        plainLogin + "sasl.password={{ CLUSTER_API_SECRET }}",
		"password holds a placeholder":                             overTLS + plainJAAS + `username="me" password="${file:/run/secrets:hunter2}";`,
		"password contradicts sasl.password":                       plainLogin + plainJAAS + `username="me" password="hunter22";`,
		"has no effect until":                                      "bootstrap.servers=a\nsasl.password=hunter2",
		"security.protocol is not one of":                          plainLogin + "security.protocol=TLS",
		"sasl.username is not in UTF-8":                            plainLogin + "sasl.username=zo\xeb",
		"bootstrap.servers has quotes or a comment":                plainLogin + "bootstrap.servers=a:1 # ours",
		"security.protocol has quotes":                             plainLogin + `security.protocol="SSL"`,
		"are ignored: Bootstrap.Servers":                           "Bootstrap.Servers=a",
		"is not text":                                              "a\x00=\x00",
		"limit of 1 MiB":                                           strings.Repeat("#\n", 1<<20),
	} {
		if _, err := parseWithProperties(t, content, ""); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOAuthFlagsAreChecked(t *testing.T) {
	const login = "--brokers b --topic t --sasl-mechanism oauthbearer "
	for args, want := range map[string]string{
		"--brokers b --topic t --oauth-scope s": "--oauth-scope needs --sasl-mechanism OAUTHBEARER",
		login:                                   "needs --oauth-token-file or --oauth-token-url",
		login + "--oauth-token-file f --sasl-username me":         "takes a token",
		login + "--oauth-token-file f --oauth-client-id me":       "not both",
		login + "--oauth-token-file f --oauth-extension a1=b":     "takes KEY=VALUE",
		login + "--oauth-token-url https://me:hunter2@idp":        "with no login in it",
		login + "--oauth-token-url https://idp":                   "needs --oauth-client-id",
		login + "--oauth-token-url https://i --oauth-client-id c": "needs one secret",
		login + "--oauth-client-secret hunter2":                   "set STREAMOPT_OAUTH_CLIENT_SECRET instead",
	} {
		wantUsageError(t, args, want)
	}
}
