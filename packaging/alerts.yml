# Prometheus alert rules for fpaxos. List this file under rule_files, and scrape every member's
# metrics-port, with one job for each cluster. docs/operations.md says what to do about each.
groups:
  - name: fpaxos
    rules:
      - alert: FpaxosNotChoosing
        expr: max by (job) (fpaxos_is_leader * fpaxos_q2_alive * (1 - fpaxos_leader_stuck)) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No member of {{ $labels.job }} leads and gets values chosen.
      - alert: FpaxosWouldNotSurviveLeader
        expr: fpaxos_survives_leader == 0 and fpaxos_is_leader == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: If {{ $labels.instance }} stops, no other member can take over.
      - alert: FpaxosDiverged
        expr: fpaxos_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: The log of {{ $labels.instance }} has forked. Run paxosctl verify.
      - alert: FpaxosStateMissing
        expr: fpaxos_stranded + fpaxos_lacks_state > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot get the application's state."
      - alert: FpaxosStoreFailed
        expr: fpaxos_store_failed == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store of {{ $labels.instance }} is full, failing or hung.
      - alert: FpaxosMemberDown
        expr: fpaxos_peer_up == 0 and on (job, instance) fpaxos_is_leader == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The leader does not reach {{ $labels.role }} {{ $labels.peer }}.
      - alert: FpaxosMemberNotVoting
        expr: >-
          (fpaxos_peer_voting{role!="proposer"} == 0 and fpaxos_peer_up == 1)
          and on (job, instance) fpaxos_is_leader == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} {{ $labels.peer }} is up, but does not vote."
      - alert: FpaxosMemberFallingBehind
        expr: >-
          (min_over_time(fpaxos_peer_lag_values[5m]) > 10000
          and deriv(fpaxos_peer_lag_values[5m]) > 0)
          and on (job, instance) fpaxos_is_leader == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} {{ $labels.peer }} falls ever further behind."
      - alert: FpaxosFrequentElections
        expr: sum by (job) (increase(fpaxos_elections_total[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: The network, a disk or an event loop of {{ $labels.job }} keeps stalling.
      - alert: FpaxosDiskNearlyFull
        expr: fpaxos_store_free_bytes < 0.1 * (fpaxos_store_bytes + fpaxos_store_free_bytes)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store of {{ $labels.instance }} has under a tenth of its room left.
      - alert: FpaxosDiskFillingUp
        expr: predict_linear(fpaxos_store_free_bytes[1h], 4 * 3600) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The store of {{ $labels.instance }} will be full within four hours.
      - alert: FpaxosCertificateExpiring
        expr: fpaxos_tls_expiry_timestamp_seconds - time() < 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: A certificate of {{ $labels.instance }} expires within a week, or has expired.
      - alert: FpaxosTlsFilesUnusable
        expr: fpaxos_tls_files_unusable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its new TLS files, and would not restart."
