package daemon

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// lastingTerms are the flags that cannot change in a model's life. The rank is
// kept apart, since leaving it out means the model's own.
func lastingTerms(c *config.Run) group.Terms {
	t := group.Terms{"center": strconv.FormatBool(c.Model.Center), "standardize": strconv.FormatBool(c.Model.Standardize)}
	group.Set(t, "problem", c.Model.Problem)
	group.Set(t, "covariance-window", c.Model.CovarianceWindow)
	group.Set(t, "columns", strings.Join(c.Input.Columns, ","))
	group.Set(t, "exclude", strings.Join(c.Input.Exclude, ","))
	group.Set(t, "field", c.Input.Field)
	return t
}

// liveTerms are the flags on which running instances must agree, or the result
// would depend on who owns which partition. The optimiser's tuning may differ.
func liveTerms(c *config.Run, spec model.Spec) group.Terms {
	t := lastingTerms(c)
	group.Set(t, "topic", c.Input.Topic)
	group.Set(t, "name", c.Name)
	group.Set(t, "checkpoint-topic", c.CheckpointTopic)
	group.Set(t, "sink-topic", c.SinkTopic)
	group.Set(t, "dead-letter-topic", c.DeadLetterTopic)
	group.Set(t, "on-bad-record", c.OnBadRecord)
	group.Set(t, "missing", strings.Join(c.Input.Missing, ","))
	group.Set(t, "rank", c.Model.Rank)
	group.Set(t, "memory", spec.Memory.String())
	group.Set(t, "algorithm", c.Model.Algorithm)
	group.Set(t, "shrinkage", c.Model.Shrinkage)
	group.Set(t, "spike-limit", c.Model.SpikeLimit)
	group.Set(t, "false-alarm-rate", c.Model.FalseAlarmRate)
	return t
}

// checkLastingTerms refuses settings that the group's model was not made with.
func checkLastingTerms(c *config.Run, features *group.Features) error {
	ours, theirs := lastingTerms(c), group.Terms{}
	maps.Copy(theirs, features.Terms)
	if c.Model.Rank != 0 && c.Model.Problem != config.Karcher {
		group.Set(ours, "rank", c.Model.Rank)
		group.Set(theirs, "rank", features.Rank)
	}
	if differences := ours.Differences(theirs); differences != "" {
		return fmt.Errorf("the settings differ from those of the model in topic %q: %s; restore them, or begin a new model with another --name",
			c.CheckpointTopic, differences)
	}
	return nil
}

// explainTerms names the settings for which a group turned an instance away.
func explainTerms(err error, ours group.Terms) error {
	var theirs group.Terms
	refusal, refused := errors.AsType[*kafkaconn.TermsError](err)
	if !refused || json.Unmarshal(refusal.Theirs, &theirs) != nil {
		return err
	}
	return fmt.Errorf("the settings differ from those of the instances running in group %q: %s; to change them, stop every instance first "+
		"(one that was killed counts until its --session-timeout has passed)", refusal.Group, ours.Differences(theirs))
}
