# Each rule must fire for the daemon named bad, and not for those that are
# busy or idle.
rule_files: [../../../../../examples/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="streamopt", instance="bad"}', values: 0x30}
      - {series: 'up{job="streamopt", instance="busy"}', values: 1x30}
      - {series: 'streamopt_part_healthy{name="bad", part="sink"}', values: 0x30}
      - {series: 'streamopt_part_healthy{name="busy", part="sink"}', values: 1x30}
      - {series: 'streamopt_samples_total{name="bad"}', values: 0+600x30}
      - {series: 'streamopt_samples_total{name="busy"}', values: 0+60000x30}
      - {series: 'streamopt_samples_total{name="idle"}', values: 100x30}
      - {series: 'streamopt_lag_records{name="bad", partition="0"}', values: 0+1000x30}
      - {series: 'streamopt_lag_records{name="busy", partition="0"}', values: 900000-1000x30}
      - {series: 'streamopt_lag_records{name="idle", partition="0"}', values: 0x30}
      - {series: 'streamopt_publication_age_seconds{name="bad"}', values: 0+60x30}
      - {series: 'streamopt_publication_age_seconds{name="busy"}', values: 3x30}
      - {series: 'streamopt_publication_age_seconds{name="idle"}', values: 0+60x30}
      - {series: 'streamopt_refused_total{name="bad", reason="length"}', values: 0+60x30}
      - {series: 'streamopt_refused_total{name="busy", reason="length"}', values: 0+60x30}
      - {series: 'streamopt_regime_changes_total{name="bad"}', values: 0x25 1x5}
      - {series: 'streamopt_regime_changes_total{name="busy"}', values: 4x30}
      - {series: 'streamopt_alarms_active{name="bad"}', values: 1x30}
      - {series: 'streamopt_alarms_active{name="busy"}', values: 1x10 0x20}
      - {series: 'streamopt_alarms_started_total{name="brief"}', values: 0x27 1x3}
      - {series: 'streamopt_alarms_started_total{name="busy"}', values: 1x30}
    promql_expr_test:
      - expr: count by (alertname, name, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="StreamoptDown", instance="bad"}', value: 1}
          - {labels: '{alertname="StreamoptStalled", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptFallingBehind", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptNotPublishing", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptRefusingRecords", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptRegimeChanged", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptInAlarm", name="bad"}', value: 1}
          - {labels: '{alertname="StreamoptInAlarm", name="brief"}', value: 1}
