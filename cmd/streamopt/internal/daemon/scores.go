package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/alarm"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/scoring"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// alarmShape describes a model's samples to its monitor.
func alarmShape(c *config.Run, m *model.Model, schema *ingest.Schema) alarm.Shape {
	shape := alarm.Shape{Problem: iterate.Problem(c.Model.Problem), Dim: m.Width(), Rank: m.Rank()}
	if shape.Problem == iterate.Karcher {
		shape.Dim = m.Rank()
	}
	if len(schema.Features) == shape.Dim { // the names of a matrix's entries are not those of its rows
		shape.Features = schema.Features
	}
	return shape
}

// monitorBytes estimates the memory of a busy model's monitor, which is 0 without alarms.
func monitorBytes(c *config.Run, m *model.Model, schema *ingest.Schema) int {
	if !c.Alarms.On {
		return 0
	}
	return alarmShape(c, m, schema).Bytes()
}

// newMonitor returns what makes the monitors of a shard, or nil without alarms.
func (d *Daemon) newMonitor(shard int32) engine.NewMonitor {
	c := d.config
	if !c.Alarms.On {
		return nil
	}
	options := alarm.Options{
		Name: c.Name, WarmUp: c.Alarms.WarmUp, Hold: c.Alarms.Hold, FalseAlarmRate: c.Model.FalseAlarmRate,
		Lines: c.Alarms.ScoreOutput != "" || c.Alarms.ScoreTopic != "",
	}
	return func(m *model.Model, schema *ingest.Schema, stored []byte) (*alarm.Monitor, error) {
		if len(stored) == 0 {
			return alarm.New(options, alarmShape(c, m, schema))
		}
		restored, err := alarm.Restore(options, alarmShape(c, m, schema), stored)
		if err == nil && restored.InAlarm() {
			d.board.Resumed(shownAlarm(restored.Open(), shard))
		}
		return restored, err
	}
}

// scoreOutputs is where scores and alarms go. Every loop of the process may write at once.
type scoreOutputs struct {
	scores, events scoring.Output
	// logged limits the alarms in the log, of which a fleet may raise thousands together.
	logged *rate.Limiter
}

// openScores leaves what it has opened for close, even when it fails.
func (o *outputs) openScores(ctx context.Context) error {
	c, s := o.config, &o.scores
	s.logged = rate.NewLimiter(1, 100)
	if err := s.scores.OpenFile(c.Alarms.ScoreOutput, "anomaly", c.Input.File, c.Init, c.Output); err != nil {
		return fmt.Errorf("--score-output: %w", err)
	}
	if err := s.events.OpenFile(c.Alarms.Output, "event", c.Input.File, c.Init, c.Output, c.Alarms.ScoreOutput); err != nil {
		return fmt.Errorf("--alarm-output: %w", err)
	}
	if err := s.scores.OpenTopic(ctx, o.client, c.Alarms.ScoreTopic, alarm.MaxFilled); err != nil {
		return err
	}
	return s.events.OpenTopic(ctx, o.client, c.Alarms.Topic, 0)
}

func (s *scoreOutputs) health() error { return errors.Join(s.scores.Health(), s.events.Health()) }
func (s *scoreOutputs) close() error  { return errors.Join(s.scores.Close(), s.events.Close()) }

// writeScores returns once the scores and events would survive a crash.
func (l *loop) writeScores(ctx context.Context, task *engine.Scores) error {
	var lines, events []kafkaconn.Message
	for _, score := range task.Scores {
		if score.Line != nil {
			line, err := score.Line.Message()
			if err != nil {
				return fmt.Errorf("cannot encode a score: %w", err)
			}
			lines = append(lines, line)
		}
		if score.Event != nil {
			event, err := json.Marshal(score.Event)
			if err != nil {
				return fmt.Errorf("cannot encode an alarm: %w", err)
			}
			events = append(events, kafkaconn.Message{Key: []byte(score.Event.Name), Value: event})
		}
	}
	l.showScores(task.Scores) // people hear of an alarm even while its topic is out
	out := &l.daemon.outputs.scores
	if err := out.events.Write(ctx, events, l.checkpoints()); err != nil {
		return fmt.Errorf("cannot write alarms: %w", err)
	}
	if err := out.scores.Write(ctx, lines, l.checkpoints()); err != nil {
		return fmt.Errorf("cannot write scores: %w", err)
	}
	return nil
}

func (l *loop) showScores(scores []engine.Score) {
	shown := make([]monitor.Score, 0, len(scores))
	for _, score := range scores {
		if score.OfSample {
			shown = append(shown, monitor.Score{Key: score.Key, Level: score.Level, Anomaly: score.Anomaly()})
		}
		if score.Event != nil {
			l.showEvent(score.Event)
		}
	}
	l.daemon.board.Scored(shown...)
}

func (l *loop) showEvent(event *alarm.Event) {
	shown := shownAlarm(event, l.number())
	l.daemon.board.Alarmed(shown)
	if !l.daemon.outputs.scores.logged.Allow() {
		return
	}
	log := l.log.With(zap.String("id", event.ID), zap.String("name", event.Name))
	if event.Kind == alarm.End {
		log.Info("an alarm has ended", zap.String("outcome", string(event.Outcome)), zap.Uint64("samples", event.Samples))
		return
	}
	var sensors []string
	for _, sensor := range shown.Sensors {
		sensors = append(sensors, sensor.Name)
	}
	log.Warn("an alarm has started", zap.Strings("sensors", sensors))
}

func shownAlarm(event *alarm.Event, shard int32) monitor.Alarm {
	shown := monitor.Alarm{
		ID: event.ID, Key: event.Key, Shard: shard, Start: event.First.Time, Samples: event.Samples, Peak: event.Peak, Outcome: monitor.Outcome(event.Outcome),
	}
	for _, s := range event.Sensors {
		name := s.Feature
		if name == "" {
			name = "index " + strconv.Itoa(s.Index)
		}
		shown.Sensors = append(shown.Sensors, monitor.Sensor{Name: name, Share: s.Share, Observed: s.Observed, Expected: s.Expected})
	}
	return shown
}
