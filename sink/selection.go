package sink

import (
	"strings"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// A selection chooses among the models of a topic. An empty field admits all.
type selection struct {
	// name is a model's or a fleet's, and key is one of a fleet's keys.
	name, key string
}

// concerns tells by its Kafka key alone, which is a model's name, whether a
// record is worth a closer look.
func (s selection) concerns(record kafkaconn.Record) bool {
	if record.Key == nil {
		return record.Value != nil
	}
	name := string(record.Key)
	return (s.name == "" || name == s.name || strings.HasPrefix(name, s.name+"/")) &&
		(s.key == "" || strings.HasSuffix(name, "/"+s.key))
}

func (s selection) admits(it *iterate.Iterate) bool {
	return (s.name == "" || it.Name == s.name || it.FleetName() == s.name) && (s.key == "" || it.Key == s.key)
}

// singlesOut reports whether the model of that name is the one asked for, and
// not just one of many.
func (s selection) singlesOut(name string) bool {
	if s.name != "" && s.key != "" {
		return name == s.name+"/"+s.key
	}
	return s.name != "" && name == s.name
}
