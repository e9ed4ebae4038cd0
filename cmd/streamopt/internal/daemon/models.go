package daemon

import (
	"cmp"
	"fmt"
	"os"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// models makes the model that the settings describe, and reports its epochs.
type models struct {
	config *config.Run
	spec   model.Spec
	board  *monitor.Board
	log    *zap.Logger

	// start and trace are nil without --init and --trace.
	start *iterate.Iterate
	trace *trace
	// limitNoted is set once the log has said that the buffer limits the batch.
	limitNoted bool
}

func newModels(c *config.Run, board *monitor.Board, log *zap.Logger) (*models, error) {
	if err := checkTracePath(c); err != nil {
		return nil, err
	}
	spec, err := settings.Model(c.Model)
	spec.Partial = c.Group != ""
	board.SetBuffer(spec.BufferSize())
	return &models{config: c, spec: spec, board: board, log: log}, err
}

// checkTracePath guards the user's files, since the trace is truncated.
func checkTracePath(c *config.Run) error {
	trace, err := os.Stat(c.Trace)
	if err != nil || !trace.Mode().IsRegular() {
		return nil //nolint:nilerr // there is no file to lose
	}
	for _, path := range []string{c.Input.File, c.Init, c.Output} {
		if other, err := os.Stat(path); err == nil && os.SameFile(trace, other) {
			return fmt.Errorf("%s would be overwritten by --trace", path)
		}
	}
	return nil
}

// prepare opens the files of --init and --trace.
func (m *models) prepare(resumed bool) (err error) {
	if path := m.config.Init; path != "" && resumed {
		m.log.Info("--init is not used, because there is a checkpoint")
	} else if path != "" {
		if m.start, err = iterate.ReadFile(path); err != nil {
			return fmt.Errorf("--init: %w", err)
		}
		if m.spec.Problem != iterate.Karcher {
			m.spec.Rank = cmp.Or(m.spec.Rank, m.start.Rank)
		}
	}
	if m.config.Trace != "" {
		m.trace, err = openTrace(m.config.Trace, resumed, m.log)
	}
	return err
}

func (m *models) create(schema *ingest.Schema) (*model.Model, error) {
	created, err := model.New(m.spec, schema.Dim)
	if err != nil {
		return nil, err
	}
	if m.start != nil {
		if err := cmp.Or(created.Init(m.start), sameFeatures(m.start.Features, schema.Features)); err != nil {
			return nil, fmt.Errorf("--init %s: %w", m.config.Init, err)
		}
	}
	m.observe(created)
	return created, nil
}

// sameFeatures passes when either side has no names.
func sameFeatures(start, input []string) error {
	if len(start) != len(input) {
		return nil
	}
	for i, name := range start {
		if name != input[i] {
			return fmt.Errorf("its feature %d is %q, but the input's is %q", i+1, name, input[i])
		}
	}
	return nil
}

func (m *models) observe(observed *model.Model) {
	m.board.SetBuffer(observed.BufferSize())
	observed.OnEpoch(func(epoch online.Epoch) {
		m.trace.write(epoch)
		if epoch.BufferLimited && !m.limitNoted {
			m.limitNoted = true
			m.log.Info("the batch size is held at --buffer, below what the rule asks for; this is usual once the model has settled",
				zap.Int("batch", epoch.Batch))
		}
	})
}

func (m *models) flushTrace() { m.trace.flush() }

func (m *models) Close() error {
	if m.trace == nil {
		return nil
	}
	return m.trace.Close()
}
