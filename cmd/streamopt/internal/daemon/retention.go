package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/compacted"
)

// committedOffsetsTimeout bounds the wait for committed offsets, which a daemon can do without.
const committedOffsetsTimeout = 10 * time.Second

// checkModelIsNew is for a checkpoint topic that holds nothing of the model,
// and from which records have been removed; emptied says that nothing of any
// model is left. The topic cannot tell a new model from one that retention
// took, so this looks elsewhere for a sign that the model has run before.
func (d *Daemon) checkModelIsNew(ctx context.Context, emptied bool) error {
	c := d.config
	var sign string
	switch {
	case d.outputs.lastSequence(ctx) > 0:
		sign = "it has published iterates"
	case d.hasCommitted(ctx):
		sign = "it has committed offsets"
	case emptied && c.Name == c.Input.Topic: // nobody chose that name for a new model
		sign = "there were some"
	default:
		d.log.Warn("records have been removed from the checkpoint topic; if this model has run before, its checkpoint was among them",
			zap.String("topic", c.CheckpointTopic), zap.String("name", c.Name))
		return nil
	}
	return fmt.Errorf("topic %q holds no checkpoint of %q, although %s: %w", c.CheckpointTopic, c.Name, sign, compacted.ErrIncomplete)
}

// hasCommitted is false in a group, whose offsets belong to no one model.
func (d *Daemon) hasCommitted(ctx context.Context) bool {
	c := d.config
	if c.Group != "" || c.Input.Topic == "" {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, committedOffsetsTimeout)
	defer cancel()
	offsets, err := d.outputs.client.Committed(ctx, monitoringGroup(c), c.Input.Topic)
	return err == nil && len(offsets) > 0
}

// adviseOnRemoval adds the way to go on to an error about a removed checkpoint.
func adviseOnRemoval(err error) error {
	if !errors.Is(err, compacted.ErrIncomplete) {
		return err
	}
	return fmt.Errorf("%w; to begin a new model, give another --name, or keep the name and replace the checkpoint topic by a new one "+
		"with cleanup.policy=compact; --init with the last iterate and --start latest carry on from what was learned", err)
}
