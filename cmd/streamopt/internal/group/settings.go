package group

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Settings map flags to their values. A flag that is not set has no entry, so
// that a release can add flags and still join the instances of the last.
type Settings map[string]string

// set adds a flag unless it has the zero value.
func set[T comparable](s Settings, flag string, value T) {
	if value != *new(T) {
		s[flag] = fmt.Sprint(value)
	}
}

// differences names each flag on which theirs disagrees, or returns "".
func (s Settings) differences(theirs Settings) string {
	flags := slices.Concat(slices.Collect(maps.Keys(s)), slices.Collect(maps.Keys(theirs)))
	slices.Sort(flags)
	var differences []string
	for _, flag := range slices.Compact(flags) {
		if s[flag] != theirs[flag] {
			differences = append(differences,
				fmt.Sprintf("--%s is %s here and %s there", flag, cmp.Or(s[flag], "not set"), cmp.Or(theirs[flag], "not set")))
		}
	}
	return strings.Join(differences, "; ")
}

// modelSettings are the flags that cannot change in a model's life. A fixed rank is
// kept apart, since leaving it out means the model's own.
func modelSettings(c *config.Run) Settings {
	s := Settings{"center": strconv.FormatBool(c.Model.Center), "standardize": strconv.FormatBool(c.Model.Standardize)}
	set(s, "problem", c.Model.Problem)
	set(s, "rank", c.Model.RankRule)
	set(s, "max-rank", c.Model.MaxRank)
	set(s, "covariance-window", c.Model.CovarianceWindow)
	set(s, "columns", strings.Join(c.Input.Columns, ","))
	set(s, "exclude", strings.Join(c.Input.Exclude, ","))
	set(s, "field", c.Input.Field)
	set(s, "by", strings.Join(c.Input.By, ","))
	return s
}

// memberSettings are the flags on which running instances must agree, or the result
// would depend on who owns which partition. The optimiser's tuning may differ.
func memberSettings(c *config.Run, spec model.Spec) Settings {
	s := modelSettings(c)
	set(s, "topic", c.Input.Topic)
	set(s, "name", c.Name)
	set(s, "checkpoint-topic", c.CheckpointTopic)
	set(s, "sink-topic", c.SinkTopic)
	set(s, "dead-letter-topic", c.DeadLetterTopic)
	set(s, "on-bad-record", c.OnBadRecord)
	set(s, "missing", strings.Join(c.Input.Missing, ","))
	set(s, "max-keys", c.MaxKeys)
	set(s, "forget-after", c.ForgetAfter)
	set(s, "rank", c.Model.Rank)
	set(s, "memory", spec.Memory.String())
	set(s, "algorithm", c.Model.Algorithm)
	set(s, "robust", c.Model.Robust)
	set(s, "shrinkage", c.Model.Shrinkage)
	set(s, "spike-limit", c.Model.SpikeLimit)
	set(s, "false-alarm-rate", c.Model.FalseAlarmRate)
	return s
}

// checkModelSettings refuses settings that the group's model was not made with.
func checkModelSettings(c *config.Run, features *Features) error {
	ours, theirs := modelSettings(c), Settings{}
	maps.Copy(theirs, features.Settings)
	if c.Model.Rank != 0 && c.Model.Problem != config.Karcher {
		set(ours, "rank", c.Model.Rank)
		theirs["rank"] = cmp.Or(theirs["rank"], strconv.Itoa(features.Rank))
	}
	if differences := ours.differences(theirs); differences != "" {
		return fmt.Errorf("the settings differ from those of the model in topic %q: %s; restore them, or begin a new model with another --name",
			c.CheckpointTopic, differences)
	}
	return nil
}

// explainMismatch names the settings for which a group turned an instance away.
func explainMismatch(err error, ours Settings) error {
	var theirs Settings
	refusal, refused := errors.AsType[*kafkaconn.SettingsError](err)
	if !refused || json.Unmarshal(refusal.Theirs, &theirs) != nil {
		return err
	}
	return fmt.Errorf("the settings differ from those of the instances running in group %q: %s; to change them, stop every instance first "+
		"(one that was killed counts until its --session-timeout has passed)", refusal.Group, ours.differences(theirs))
}
