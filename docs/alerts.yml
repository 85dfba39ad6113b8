# Example Prometheus alert rules. They expect the scrape job to be called "postern".
groups:
  - name: postern
    rules:
      - alert: PosternDown
        expr: up{job="postern"} == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: PosternAuditLogUnwritable
        expr: postern_audit_writable == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: Every request is refused. Check the data folder's disk, or the database.

      - alert: PosternAuditLogBehind
        expr: postern_audit_lag_seconds > 1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: Requests are waiting for the audit log's disk or database.

      - alert: PosternDatabaseAway
        expr: postern_database_up == 0
        labels: { severity: page }
        annotations:
          summary: Changes are refused, and reads will be once the grace period ends.

      - alert: PosternGatewayErrors
        expr: >
          sum by (instance) (rate(postern_request_errors_total{fault="gateway"}[5m]))
          / sum by (instance) (rate(postern_requests_total[5m])) > 0.01
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Over 1% of requests fail inside Postern. Its log has the causes.

      - alert: PosternBackendFailing
        expr: >
          rate(postern_backend_failures_total{connection!="user"}[5m])
          / rate(postern_backend_requests_total[5m]) > 0.05
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Over 5% of requests fail at the operator's storage. Run postern doctor.

      - alert: PosternSlowMetadata
        expr: >
          histogram_quantile(0.99, sum by (instance, le)
            (rate(postern_request_duration_seconds_bucket{operation="HeadObject"}[5m]))) > 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: One HeadObject in a hundred takes over a second.

      - alert: PosternAuditStreamLosingRecords
        expr: increase(postern_audit_stream_missed_records_total[15m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: A stream fell behind. Fill the gap with postern audit export.

      - alert: PosternQuotaNearlyFull
        expr: max by (tenant, resource) (postern_quota_use_ratio) > 0.9
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Tenant {{ $labels.tenant }} has used over 90% of its {{ $labels.resource }}."

      - alert: PosternExportsFailing
        expr: max(postern_exports_failing) > 0
        labels: { severity: ticket }
        annotations:
          summary: An export has failed several times in a row.

      - alert: PosternCertificateExpiring
        expr: postern_certificate_expiry_timestamp_seconds - time() < 10 * 86400
        labels: { severity: ticket }
        annotations:
          summary: The TLS certificate expires within 10 days.
