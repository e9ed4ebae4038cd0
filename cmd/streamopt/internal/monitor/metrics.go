package monitor

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/streamopt/streamopt/iterate"
)

func metricsHandler(board *Board) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{board},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector turns one snapshot into each scrape, so the daemon pays nothing
// for metrics that nobody reads.
type collector struct{ board *Board }

// Describe sends nothing: which metrics exist depends on the source and on
// whether there is an iterate yet.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	snapshot := c.board.Snapshot()
	out := scrape{metrics, snapshot.Name}
	out.health(&snapshot)
	out.flow(&snapshot)
	out.optimizer(&snapshot)
	if snapshot.Latest != nil {
		out.model(snapshot.Latest)
	} else if snapshot.By != "" {
		out.models(snapshot.Fleet)
	}
	if snapshot.By != "" {
		out.keys(snapshot.Fleet)
	}
	if snapshot.Scoring {
		out.alarms(snapshot.Alarms)
	}
}

type scrape struct {
	metrics chan<- prometheus.Metric
	name    string
}

type label struct{ key, value string }

func (s scrape) gauge(metric, help string, value float64, labels ...label) {
	s.send(prometheus.GaugeValue, metric, help, value, labels)
}

func (s scrape) counter(metric, help string, value uint64, labels ...label) {
	s.send(prometheus.CounterValue, metric, help, float64(value), labels)
}

func (s scrape) send(kind prometheus.ValueType, metric, help string, value float64, labels []label) {
	values := prometheus.Labels{}
	for _, l := range append(labels, label{"name", s.name}) {
		values[l.key] = strings.ToValidUTF8(l.value, "\ufffd")
	}
	s.metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("streamopt_"+metric, help, nil, values), kind, value)
}

func (s scrape) health(snapshot *Snapshot) {
	s.gauge("info", "Always 1; the labels say what is running.", 1,
		label{"problem", string(snapshot.Problem)}, label{"algorithm", snapshot.Algorithm}, label{"version", snapshot.Version})
	s.gauge("ready", "1 when /readyz answers 200.", oneIf(snapshot.Ready()))
	for _, part := range parts {
		troubled := slices.ContainsFunc(snapshot.Troubles, func(t Trouble) bool { return t.Part == part })
		s.gauge("part_healthy", "0 while the source, checkpoint or sink is failing or stalled.",
			oneIf(!troubled), label{"part", string(part)})
	}
	s.gauge("checkpoint_age_seconds", "Time since the last checkpoint, or since the start if there was none.",
		age(snapshot, snapshot.Saved))
	s.gauge("publication_age_seconds", "Time since the last publication, or since the start if there was none.",
		age(snapshot, snapshot.Published))
}

func (s scrape) flow(snapshot *Snapshot) {
	s.counter("samples_total", "Samples accepted by this process.", snapshot.Accepted)
	s.counter("iterates_total", "Iterates published by this process.", snapshot.Iterates)
	for reason, count := range snapshot.Refused {
		s.counter("refused_total", "Records refused by this process.", count, label{"reason", reason})
	}
	for reason, count := range snapshot.SetAside {
		s.counter("set_aside_total", "Sound records and readings of which this process made no sample of their own.", count, label{"reason", reason})
	}
	if snapshot.Lag != nil {
		s.gauge("partitions_owned", "Partitions that this instance reads.", float64(len(snapshot.Lag)))
	}
	for partition, records := range snapshot.Lag {
		s.gauge("lag_records", "Records in the partition that are not yet consumed.",
			float64(records), label{"partition", strconv.Itoa(int(partition))})
	}
}

func (s scrape) optimizer(snapshot *Snapshot) {
	epoch := snapshot.Epoch
	s.gauge("batch_size", "Samples in the latest epoch's snapshot batch.", float64(epoch.Batch))
	s.gauge("batch_size_limit", "The cap on the batch size: the samples that the buffer holds.", float64(snapshot.Buffer))
	s.gauge("beta", "The mean squared gradient estimate that sized the latest batch.", epoch.Beta)
	s.gauge("sigma2", "The variance of one sample's gradient.", epoch.Sigma2)
	s.gauge("step_size", "The optimiser's step size.", epoch.Step)
	s.gauge("gradient_norm", "The norm of the latest snapshot gradient.", epoch.GradNorm)
}

func (s scrape) model(it *iterate.Iterate) {
	s.gauge("sequence", "The sequence number of the newest iterate.", float64(it.Sequence))
	s.gauge("rank", "The rank of the newest iterate.", float64(it.Rank))
	s.discounted(it.Discounted)
	s.gauge("loss", "The loss in the newest iterate.", it.Loss)
	s.gauge("movement", "From the previous iterate to the newest: the largest principal angle in radians, or for karcher the distance.", it.Movement)
	s.counter("regime_changes_total", "Abrupt changes in the model's lifetime.", it.Regime)
	s.counter("spikes_total", "Samples whose pull was limited, in the model's lifetime.", it.Spikes)
	s.counter("epoch_retries_total", "Epochs repeated with a smaller step, in the model's lifetime.", it.Retries)
	halfLife := math.Inf(1)
	if it.HalfLife != nil {
		halfLife = *it.HalfLife
	}
	s.gauge("half_life_samples", "The memory in use; +Inf when nothing of the present regime is forgotten.", halfLife)
	if it.MeanHalfLife > 0 {
		s.gauge("mean_half_life_samples", "The memory of the mean, while it has its own.", it.MeanHalfLife)
	}
	for i, own := range it.ComponentHalfLives {
		s.gauge("component_half_life_samples", "The memory of a component's direction, while it has its own.", own, label{"component", strconv.Itoa(i + 1)})
	}
	if it.Problem != iterate.Karcher {
		s.gauge("explained_variance_ratio", "The share of the variance that the components explain together.", explained(it))
	}
	for i, variance := range it.ExplainedVariance {
		s.gauge("explained_variance", "The variance along a component; 1 is the strongest.", variance, label{"component", strconv.Itoa(i + 1)})
	}
}

func (s scrape) discounted(counts *iterate.Discounted) {
	if counts != nil {
		s.counter("discounted_samples_total", "Samples that --robust gave less or no weight.", counts.Samples)
		s.counter("discounted_cells_total", "Single values that --robust replaced.", counts.Cells)
	}
}

// No metric has a label for each key, since there may be millions.
func (s scrape) keys(counts FleetCounts) {
	s.gauge("keys", "Keys whose models this instance has.", float64(counts.Keys))
	s.gauge("keys_limit", "The most keys that this instance takes: --max-keys.", float64(counts.Limit))
	s.counter("keys_forgotten_total", "Models that this process dropped for being idle.", counts.Forgotten)
}

// models stands in for model in a fleet.
func (s scrape) models(counts FleetCounts) {
	s.discounted(counts.Discounted)
	s.gauge("movement", "The largest movement of any key's model in the last one to two minutes.", counts.Movement)
	s.counter("regime_changes_total", "Iterates of any key, published by this process, that marked an abrupt change.", counts.RegimeChanges)
}

func (s scrape) alarms(counts AlarmCounts) {
	s.counter("scores_total", "Samples scored by this process.", counts.Scores)
	s.counter("anomalies_total", "Samples that this process scored as anomalies.", counts.Anomalies)
	s.gauge("score_level", "The highest score of the last one to two minutes, over its limit.", counts.Level)
	s.gauge("alarms_active", "Alarms that have started and not ended.", float64(counts.Open))
	s.counter("alarms_started_total", "Alarms that started in this process.", counts.Started)
	for outcome, count := range map[Outcome]uint64{Recovered: counts.Recovered, Accepted: counts.Accepted, Forgotten: counts.Forgotten} {
		s.counter("alarms_ended_total", "Alarms that ended in this process.", count, label{"outcome", string(outcome)})
	}
}

func age(snapshot *Snapshot, event time.Time) float64 {
	if event.IsZero() {
		event = snapshot.Started
	}
	return snapshot.Now.Sub(event).Seconds()
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
