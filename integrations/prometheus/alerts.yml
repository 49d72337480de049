# Prometheus's alert rules for Hearth. They expect the status page's ?format=prometheus in a job named hearth.
groups:
  - name: hearth
    rules:
      - alert: HearthNotAnswering
        expr: up{job="hearth"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }}: PHP is down, or Hearth is not loaded."

      - alert: HearthCheckFailing
        expr: hearth_check_failed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: the check {{ $labels.check }} fails. The status page names the fix."

      - alert: HearthStoresRefused
        expr: increase(hearth_user_cache_refused_stores_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: values find no room. Raise apc.shm_size."

      # A full cache is healthy, and so is a cold one that misses. Both at once are not.
      - alert: HearthUserCacheTooSmall
        expr: >
          rate(hearth_user_cache_misses_total[10m])
            / (rate(hearth_user_cache_hits_total[10m]) + rate(hearth_user_cache_misses_total[10m])) > 0.1
          and rate(hearth_user_cache_evicted_cold_total[10m]) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: entries are evicted while fetches miss. Raise apc.shm_size."

      # A deploy compiles everything once, which is over long before this fires.
      - alert: HearthScriptsCompiledAgain
        expr: >
          rate(hearth_script_cache_misses_total[10m])
            / (rate(hearth_script_cache_hits_total[10m]) + rate(hearth_script_cache_misses_total[10m])) > 0.05
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: scripts keep being compiled. The cache is full, or is being reset."

      - alert: HearthWorkersDying
        expr: increase(hearth_user_cache_recovered_workers_total[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: workers keep crashing or being killed. See PHP's log."
