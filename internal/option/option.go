// Package option lets a message name an option in the terms of whoever set it.
// A Go program that uses the library reads "Options.Dim", and a user of the
// streamopt command reads the flag that sets it.
//
// A [Name] is spelled as it is formatted into a message. Nothing searches a
// finished message, so text that came from the user is never rewritten.
package option

// Name is an option, perhaps with a value, as the library spells it. Format it with %s.
type Name string

// The options of package ingest.
const (
	Format               Name = "Options.Format"
	FloatFormat          Name = "Options.Format Float32 or Float64"
	Dim                  Name = "Options.Dim"
	Columns              Name = "Options.Columns"
	Exclude              Name = "Options.Exclude"
	Missing              Name = "Options.Missing"
	Field                Name = "Options.Field"
	ZeroBased            Name = "Options.ZeroBased"
	Charset              Name = "Options.Charset"
	Decimal              Name = "Options.Decimal"
	DecimalPoint         Name = "Options.Decimal '.'"
	DecimalComma         Name = "Options.Decimal ','"
	Header               Name = "Options.Header"
	HeaderChoices        Name = "DetectHeader, HasHeader or NoHeader"
	HasHeader            Name = "Options.Header HasHeader"
	NoHeader             Name = "Options.Header NoHeader"
	Proto                Name = "Options.Proto"
	ProtoMessage         Name = "Options.ProtoMessage"
	ProtoPath            Name = "Options.ProtoPath"
	By                   Name = "Options.By"
	Where                Name = "Options.Where"
	Pivot                Name = "Options.Pivot"
	SampleBy             Name = "Options.SampleBy"
	Window               Name = "Options.Window"
	Grace                Name = "Options.Grace"
	TimeField            Name = "Options.TimeField"
	Delimiter            Name = "Options.Delimiter"
	SkipLost             Name = "Topic.SkipLost"
	Registry             Name = "Registry.URL"
	RegistryUsername     Name = "Registry.Username"
	RegistryPasswordFile Name = "Registry.PasswordFile"
	RegistryCAFile       Name = "Registry.CAFile"
)

// The options that say how to reach Kafka.
const (
	Brokers               Name = "Cluster.Brokers"
	TLS                   Name = "Cluster.TLS"
	TLSCAFile             Name = "Cluster.TLSCAFile"
	TLSCertFile           Name = "Cluster.TLSCertFile"
	TLSKeyFile            Name = "Cluster.TLSKeyFile"
	TLSServerName         Name = "Cluster.TLSServerName"
	SASLMechanism         Name = "Cluster.SASLMechanism"
	SASLUsername          Name = "Cluster.SASLUsername"
	SASLPassword          Name = "Cluster.SASLPassword"
	SASLPasswordFile      Name = "Cluster.SASLPasswordFile"
	OAuthTokenFile        Name = "Cluster.OAuthTokenFile"
	OAuthTokenURL         Name = "Cluster.OAuthTokenURL"
	OAuthClientID         Name = "Cluster.OAuthClientID"
	OAuthClientSecret     Name = "Cluster.OAuthClientSecret"
	OAuthClientSecretFile Name = "Cluster.OAuthClientSecretFile"
	OAuthScope            Name = "Cluster.OAuthScope"
	OAuthCAFile           Name = "Cluster.OAuthCAFile"
	OAuthExtensions       Name = "Cluster.OAuthExtensions"
)

// The options of models and their outputs, and advice that only the program can follow in full.
const (
	Rank             Name = "the rank"
	Completion       Name = "and the completion problem"
	Shrinkage        Name = "KarcherOptions.Shrinkage"
	CovarianceWindow Name = "a CovarianceWindow"
	Output           Name = "NewFile"
	Group            Name = "a model name for each process"
	JoinOrRename     Name = "give another model name"
	SessionTimeout   Name = "session timeout"
	Listen           Name = "Options.Listen"
)

var spellings map[Name]string

// Respell replaces the spelling of names in every later message of the process.
// Only a main function calls it, before anything else.
func Respell(as map[Name]string) { spellings = as }

// String returns the name as messages spell it.
func (n Name) String() string {
	if spelling, found := spellings[n]; found {
		return spelling
	}
	return string(n)
}
