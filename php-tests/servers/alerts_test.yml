# For `promtool test rules`: each alert fires on a sick server, and not on one that only looks like it.
rule_files: [../../integrations/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="hearth", instance="down"}', values: 0x60}
      - {series: 'up{job="hearth", instance="restarted"}', values: 1x57 0 0 0}
      - {series: 'up{job="other", instance="down"}', values: 0x60}

      - {series: 'hearth_check_failed{instance="private", check="segment-refused"}', values: 1x60}
      - {series: 'hearth_check_failed{instance="mended", check="segment-refused"}', values: 1x40 stale}

      - {series: 'hearth_user_cache_refused_stores_total{instance="refusing"}', values: 0x55 1x5}
      - {series: 'hearth_user_cache_refused_stores_total{instance="long ago"}', values: 7x60}

      - {series: 'hearth_user_cache_hits_total{instance="small"}', values: 0+800x60}
      - {series: 'hearth_user_cache_misses_total{instance="small"}', values: 0+200x60}
      - {series: 'hearth_user_cache_evicted_cold_total{instance="small"}', values: 0+200x60}
      - {series: 'hearth_user_cache_hits_total{instance="full"}', values: 0+9800x60}
      - {series: 'hearth_user_cache_misses_total{instance="full"}', values: 0+200x60}
      - {series: 'hearth_user_cache_evicted_cold_total{instance="full"}', values: 0+200x60}
      - {series: 'hearth_user_cache_hits_total{instance="cold"}', values: 0+800x60}
      - {series: 'hearth_user_cache_misses_total{instance="cold"}', values: 0+200x60}
      - {series: 'hearth_user_cache_evicted_cold_total{instance="cold"}', values: 0x60}

      - {series: 'hearth_script_cache_hits_total{instance="thrashing"}', values: 0+900x60}
      - {series: 'hearth_script_cache_misses_total{instance="thrashing"}', values: 0+100x60}
      - {series: 'hearth_script_cache_hits_total{instance="deployed"}', values: 0+900x54 0+900x5}
      - {series: 'hearth_script_cache_misses_total{instance="deployed"}', values: 3000x54 0 3000x4}

      - {series: 'hearth_user_cache_recovered_workers_total{instance="crashing"}', values: 0+1x60}
      - {series: 'hearth_user_cache_recovered_workers_total{instance="reloaded"}', values: 0x55 40x4}
    promql_expr_test:
      - expr: count by (alertname, instance, check, severity) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {value: 1, labels: '{alertname="HearthNotAnswering", instance="down", severity="critical"}'}
          - {value: 1, labels: '{alertname="HearthCheckFailing", instance="private", check="segment-refused", severity="warning"}'}
          - {value: 1, labels: '{alertname="HearthStoresRefused", instance="refusing", severity="warning"}'}
          - {value: 1, labels: '{alertname="HearthUserCacheTooSmall", instance="small", severity="warning"}'}
          - {value: 1, labels: '{alertname="HearthScriptsCompiledAgain", instance="thrashing", severity="warning"}'}
          - {value: 1, labels: '{alertname="HearthWorkersDying", instance="crashing", severity="warning"}'}
    alert_rule_test:
      - alertname: HearthCheckFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {instance: private, check: segment-refused, severity: warning}
            exp_annotations: {summary: "private: the check segment-refused fails. The status page names the fix."}
