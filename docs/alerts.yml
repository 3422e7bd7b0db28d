# Example alert rules for Prometheus. Scrape several nodes of one swarm as the job "triplemesh".
groups:
  - name: triplemesh
    rules:
      - alert: TriplemeshUnavailable
        expr: triplemesh_health{state="unavailable"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Some data cannot be reached from {{ $labels.instance }}. Run `triplemesh status` there."

      # Longer than the default repair-after, so a loss that the swarm mends by itself wakes nobody.
      - alert: TriplemeshDegraded
        expr: max by (job) (triplemesh_health{state="degraded"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Some data still has fewer copies than wanted. `triplemesh status` says what the repair needs."

      - alert: TriplemeshLastCopy
        expr: min by (job) (triplemesh_copies_least) == 1 and max by (job) (triplemesh_copies_wanted) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Some data has only one copy within reach."

      - alert: TriplemeshNodeDown
        expr: up{job="triplemesh"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: TriplemeshNearDiskLimit
        expr: triplemesh_disk_bytes / (triplemesh_disk_limit_bytes > 0) > 0.8
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is close to its disk limit, and takes no more shards."

      - alert: TriplemeshStoreSetAside
        expr: triplemesh_set_aside_stores > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has set a store aside. UNFIT.json in it says why."

      - alert: TriplemeshQueuedWriteRefused
        expr: triplemesh_refused_writes > 0
        labels: { severity: warning }
        annotations:
          summary: "A write that {{ $labels.instance }} had queued was refused. It is in the data folder's refused/."
