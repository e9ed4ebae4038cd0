package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
	"github.com/streamopt/streamopt/internal/kafka/kafkatest/apache"
)

// An aclCase is a command and its rights, as docs/acls.md lists them. A right
// reads "OPERATION topic|group NAME". A word in capitals stands for a name that
// is new in each run, so that no run has another's rights.
type aclCase struct {
	command string
	// needed are the least rights, when all topics exist. With further too,
	// the command creates the topics that it writes, and misses no right.
	needed, further []string
}

var aclCases = map[string]aclCase{
	"run": {
		"run --topic SOURCE --name NAME --sink-topic SINK --dead-letter-topic DEAD --stop-at-end",
		[]string{"Read topic SOURCE", "Write topic SINK", "Write topic DEAD"},
		[]string{"Create topic SINK", "Create topic DEAD", "Read topic SINK", "DescribeConfigs topic SINK", "DescribeConfigs topic DEAD", "Read group streamopt-NAME"},
	},
	"run with a checkpoint topic": {
		"run --topic SOURCE --name NAME --checkpoint-topic STORE --stop-at-end",
		[]string{"Read topic SOURCE", "Read topic STORE", "Write topic STORE"},
		[]string{"Create topic STORE", "DescribeConfigs topic STORE", "Read group streamopt-NAME"},
	},
	"run in a group": {
		"run --topic SOURCE --group GROUP --checkpoint-topic STORE --sink-topic SINK --stop-at-end",
		[]string{"Read topic SOURCE", "Read topic STORE", "Write topic STORE", "Read group GROUP", "Write topic SINK"},
		[]string{"Create topic STORE", "DescribeConfigs topic STORE", "Create topic SINK", "Read topic SINK", "DescribeConfigs topic SINK"},
	},
	"score": {
		"score --topic SOURCE --sink-topic MODELS --score-topic SINK --resume-as GROUP --stop-at-end",
		[]string{"Read topic SOURCE", "Read topic MODELS", "Write topic SINK", "Read group GROUP"},
		[]string{"Create topic SINK", "DescribeConfigs topic SINK"},
	},
	"watch":   {"watch --sink-topic MODELS --count 1", []string{"Read topic MODELS"}, nil},
	"inspect": {"inspect --checkpoint-topic SAVED", []string{"Read topic SAVED"}, nil},
	"produce": {"produce --topic SINK --input FILE", []string{"Write topic SINK"}, []string{"Create topic SINK", "DescribeConfigs topic SINK"}},
}

func TestKafkaACLs(t *testing.T) {
	node := kafkatest.Dedicated(t, 1,
		"authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer", "super.users=User:ANONYMOUS")
	tests := map[string]func(*testing.T){"retention where compaction cannot be checked": func(t *testing.T) { loseCheckpointsToRetention(t, node) }}
	for name, c := range aclCases {
		tests[name] = func(t *testing.T) {
			least := newACLRun(t, node, c.command).createOutputs()
			least.grant(c.needed...)
			for range 2 { // resuming reads what the first run wrote
				least.run(c.command).expect(0)
			}
			all := newACLRun(t, node, c.command)
			all.grant(slices.Concat(c.needed, c.further)...)
			if log := all.run(c.command).expect(0).stderr; strings.Contains(log, "authorization") || strings.Contains(log, uncheckedCompaction) {
				t.Errorf("with every right, the log is:\n%s", log)
			}
			for i, right := range c.needed {
				t.Run("without "+right, func(t *testing.T) {
					fewer := newACLRun(t, node, c.command).createOutputs()
					fewer.grant(slices.Delete(slices.Clone(c.needed), i, i+1)...)
					fewer.run(c.command).expect(1, "authorization failed")
				})
			}
		}
	}
	concurrently(t, tests)
}

func loseCheckpointsToRetention(t *testing.T, node *kafkatest.Cluster) {
	for _, command := range []string{"run with a checkpoint topic", "run in a group"} {
		a := newACLRun(t, node, "")
		c, store := aclCases[command], a.names.Replace("STORE")
		a.CreateTopic(store, 1)
		a.CreateTopic(a.names.Replace("SINK"), 1)
		a.grant(c.needed...)
		// With these rights and the default name, the checkpoint topic is the only evidence.
		c.command = strings.Replace(c.command, "--name NAME ", "", 1)
		a.run(c.command).expect(0, uncheckedCompaction)
		a.Configure(store, "retention.ms", "1")
		a.Await("retention", func() bool {
			start, end := a.Span(store, 0)
			return start == end
		})
		a.Configure(store, "retention.ms", "-1")
		a.run(c.command).expect(1, removedCheckpoint, wayOn)
		a.run(c.command+" --name another").expect(0, `"samples":100`)
	}
}

// An aclRun runs commands as a user who has only the rights granted through it.
type aclRun struct {
	*kafkatest.Cluster
	t     *testing.T
	names *strings.Replacer
}

// newACLRun fills the topics that command reads.
func newACLRun(t *testing.T, node *kafkatest.Cluster, command string) aclRun {
	rows := driftRows(100, 6)
	a, pairs := aclRun{Cluster: node.For(t), t: t}, []string{"FILE", rowsFile(t, rows)}
	for word := range strings.FieldsSeq("SOURCE SINK DEAD STORE MODELS SAVED GROUP NAME") {
		pairs = append(pairs, word, a.Name(strings.ToLower(word)))
	}
	a.names = strings.NewReplacer(pairs...)
	source := a.names.Replace("SOURCE")
	a.CreateTopic(source, 2)
	a.Produce(source, 1, append(rows, "1,2")...)
	if strings.Contains(command, "MODELS") || strings.Contains(command, "SAVED") {
		run(t, strings.Fields(a.names.Replace("run --topic SOURCE --sink-topic MODELS --checkpoint-topic SAVED --stop-at-end --brokers "+a.Brokers))...).expect(0)
	}
	return a
}

func (a aclRun) createOutputs() aclRun {
	a.CreateTopic(a.names.Replace("SINK"), 1)
	a.CreateTopic(a.names.Replace("DEAD"), 1)
	a.CreateTopic(a.names.Replace("STORE"), 1, "cleanup.policy=compact")
	return a
}

// grant returns when the broker applies the rights.
func (a aclRun) grant(rights ...string) {
	a.t.Helper()
	admin := a.Client()
	for _, right := range rights {
		words := strings.Fields(right)
		acl := kmsg.CreateACLsRequestCreation{
			Principal: "User:" + apache.Username, Host: "*", PermissionType: kmsg.ACLPermissionTypeAllow,
			ResourceName: a.names.Replace(words[2]), ResourcePatternType: kmsg.ACLResourcePatternTypeLiteral,
		}
		noError(a.t, acl.Operation.UnmarshalText([]byte(words[0])))
		noError(a.t, acl.ResourceType.UnmarshalText([]byte(words[1])))
		created, err := (&kmsg.CreateACLsRequest{Creations: []kmsg.CreateACLsRequestCreation{acl}}).RequestWith(a.t.Context(), admin)
		noError(a.t, err)
		noError(a.t, kerr.ErrorForCode(created.Results[0].ErrorCode))
		a.Await(right, func() bool {
			found, err := (&kmsg.DescribeACLsRequest{
				ResourceType: acl.ResourceType, ResourceName: &acl.ResourceName, ResourcePatternType: acl.ResourcePatternType,
				Operation: acl.Operation, PermissionType: acl.PermissionType,
			}).RequestWith(a.t.Context(), admin)
			return err == nil && len(found.Resources) > 0
		})
	}
}

func (a aclRun) run(command string) result {
	a.t.Helper()
	node := a.Node(1)
	return run(a.t, append(strings.Fields(a.names.Replace(command)),
		"--brokers", node.SASL, "--tls-ca", node.Certificates.Authority, "--sasl-mechanism", "plain", "--sasl-username", apache.Username,
		"--sasl-password-file", writeFile(a.t, "password", apache.Password))...)
}
