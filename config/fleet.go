package config

import (
	"errors"
	"fmt"
	"time"
)

func (c *Run) registerFleet(p *parser) {
	const mostKeys, longestIdle = 100_000_000, 10 * 365 * 24 * time.Hour
	p.group("A model for each key (with --by)",
		integer(&c.MaxKeys, "max-keys", 0, 1, mostKeys,
			"refuse the records of further keys; by default 1,000,000 with a checkpoint directory, and otherwise as many as --resident-keys has by default"),
		integer(&c.ResidentKeys, "resident-keys", 0, 1, mostKeys,
			"keep this many models in memory, and idle ones beyond that in the checkpoint only; by default 150,000, or as many as 6 GiB holds"),
		duration(&c.ForgetAfter, "forget-after", 0, 0, longestIdle, "drop the model of a key that has had no record for this long; 0 turns it off"),
	)
	p.check(c.checkFleet)
}

func (c *Run) checkFleet() error {
	needsBy := func(flag string) error { return fmt.Errorf("--%s applies only with --by", flag) }
	switch fleet := len(c.Input.By) > 0; {
	case !fleet && c.MaxKeys != 0:
		return needsBy("max-keys")
	case !fleet && c.ResidentKeys != 0:
		return needsBy("resident-keys")
	case !fleet && c.ForgetAfter != 0:
		return needsBy("forget-after")
	case fleet && c.Trace != "":
		return errors.New("--trace follows one optimiser, and --by makes one for each key")
	case c.ForgetAfter != 0 && c.PublishInterval == 0:
		return errors.New("--forget-after acts at each --publish-interval, so that cannot be 0")
	case c.ResidentKeys != 0 && c.Input.Topic == "" && c.CheckpointDir == "" && c.CheckpointTopic == "":
		return errors.New("--resident-keys leaves the other models in the checkpoint: give --checkpoint-dir")
	}
	return nil
}
