# Prometheus alert rules for an app with reqstats. Those of routes need timeRequests: true.
groups:
  - name: reqstats
    rules:
      - alert: RouteFailing
        # A response that the server cuts keeps the status that was sent, which may be 200.
        expr: |
          sum by (job, http_route, http_request_method) (
            rate(http_server_request_duration_seconds_count{http_response_status_code=~"5.."}[5m])
            or rate(http_server_request_duration_seconds_count{error_type="server_closed"}[5m])
          )
            / sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count[5m])) > 0.05
          and sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count[5m])) > 0.1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: More than 5% of the answers to {{ $labels.http_request_method }} {{ $labels.http_route }} are 5xx or cut short.

      - alert: RouteHanging
        # A client that leaves before any answer has the status 499. One that leaves at once, as a search box does, has not waited.
        expr: |
          sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count{http_response_status_code="499"}[5m]))
            / sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count[5m])) > 0.5
          and sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_sum{http_response_status_code="499"}[5m]))
            / sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count{http_response_status_code="499"}[5m])) > 0.4
          and sum by (job, http_route, http_request_method) (rate(http_server_request_duration_seconds_count[5m])) > 0.1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Most callers of {{ $labels.http_request_method }} {{ $labels.http_route }} wait, and then give up with no answer.

      - alert: RouteSlow
        # The duration of a WebSocket (status 101) or an event stream is that of its connection.
        expr: |
          histogram_quantile(0.95, sum by (job, http_route, http_request_method, le) (rate(http_server_request_duration_seconds_bucket{http_response_status_code!="101", event_stream=""}[5m]))) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The p95 latency of {{ $labels.http_request_method }} {{ $labels.http_route }} is above one second.

      - alert: JobFailing
        # A series begins with its first run, which increase() would miss. So a new series counts whole.
        expr: |
          sum by (job, http_route) (
            (job_duration_seconds_count{outcome="error"} unless job_duration_seconds_count offset 15m)
            or increase(job_duration_seconds_count{outcome="error"}[15m])
          ) / sum by (job, http_route) (
            (job_duration_seconds_count unless job_duration_seconds_count offset 15m)
            or increase(job_duration_seconds_count[15m])
          ) > 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Most runs of the job {{ $labels.http_route }} fail.

      - alert: MetricsLost
        expr: |
          sum by (job) (increase(reqstats_dropped_records_total[10m]) + increase(reqstats_dropped_measurements_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: reqstats is dropping data. The app's log has the cause.

      - alert: MetricsFolded
        expr: sum by (job) (increase(reqstats_folded_measurements_total[10m])) > 0
        labels:
          severity: info
        annotations:
          summary: A metric has too many label sets, so new ones lose their labels.

      - alert: MetricsErrors
        expr: sum by (job, code) (increase(reqstats_errors_total[10m])) > 0
        for: 15m
        labels:
          severity: info
        annotations:
          summary: reqstats keeps reporting {{ $labels.code }}. The app's log has the remedy.
