# Prometheus alert rules for streamopt. The thresholds are starting points, and
# StreamoptDown assumes that the scrape job is named streamopt.
groups:
  - name: streamopt
    rules:
      - alert: StreamoptDown
        expr: up{job="streamopt"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: StreamoptStalled
        expr: streamopt_part_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.part }} of {{ $labels.name }} is failing; /readyz gives the cause"

      - alert: StreamoptFallingBehind
        # More than a minute's work is waiting, and the backlog is growing.
        expr: >
          sum without (partition) (streamopt_lag_records) > 60 * rate(streamopt_samples_total[5m])
          and sum without (partition) (deriv(streamopt_lag_records[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} is falling behind its topic"

      - alert: StreamoptNotPublishing
        # An idle daemon publishes nothing, so age alone is no fault.
        expr: streamopt_publication_age_seconds > 600 and rate(streamopt_samples_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} takes samples but has not published for 10 minutes"

      - alert: StreamoptRefusingRecords
        expr: sum without (reason) (rate(streamopt_refused_total[5m])) > 0.01 * rate(streamopt_samples_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} refuses more than 1 record for every 100 samples"

      - alert: StreamoptRegimeChanged
        expr: increase(streamopt_regime_changes_total[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "The stream of {{ $labels.name }} changed abruptly"

      - alert: StreamoptInAlarm
        # It needs run --alarms. An alarm that ends between two scrapes shows only in the counter.
        expr: streamopt_alarms_active > 0 or increase(streamopt_alarms_started_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} sees a fault in its samples; the live page names the sensors"
