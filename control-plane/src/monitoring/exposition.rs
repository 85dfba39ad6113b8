//! Every metric, in Prometheus's terms.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use postern_gateway::metrics::{
    BackendTally, CONNECTION_CLASSES, DURATION_BOUNDS, FAULTS, OperationTally, Tally,
};
use postern_policy::Timestamp;
use postern_storage::audit::AuditStats;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text},
    metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};

use super::quotas::QuotaUse;
use crate::{ExportFigures, audit::StreamCounts};

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
pub(super) struct Readings {
    pub tally: Tally,
    pub audit: AuditStats,
    pub quotas: Option<QuotaUse>,
    pub exports: ExportFigures,
    pub database_is_up: Option<bool>,
    pub certificate_expiry: Option<Timestamp>,
    pub streams: Vec<Arc<StreamCounts>>,
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Collector for Readings {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut page = Page(encoder);
        self.requests(&mut page)?;
        self.durations(&mut page)?;
        self.backends(&mut page)?;
        self.audit(&mut page)?;
        self.quotas(&mut page)?;
        self.exports(&mut page)?;
        self.process(&mut page)
    }
}

impl Readings {
    pub fn into_text(self) -> Result<String, fmt::Error> {
        let (mut registry, mut page) = (Registry::with_prefix("postern"), String::new());
        registry.register_collector(Box::new(self));
        text::encode(&mut page, &registry).map(|()| page)
    }

    fn requests(&self, page: &mut Page) -> fmt::Result {
        let operations = &self.tally.operations;
        let each = |count: fn(&OperationTally) -> u64| {
            operations.iter().map(move |(operation, tally)| (label("operation", operation), count(tally)))
        };
        page.counter("requests", "S3 requests that have ended.", each(OperationTally::requests))?;
        page.counter("received_bytes", "Bytes uploaded by clients.", each(|tally| tally.bytes_in))?;
        page.counter("sent_bytes", "Bytes of replies sent to clients.", each(|tally| tally.bytes_out))?;
        let errors = operations.iter().flat_map(|(operation, tally)| {
            let labels = move |fault| [label("operation", operation), label("fault", fault)].concat();
            FAULTS.map(labels).into_iter().zip(tally.errors)
        });
        page.counter("request_errors", "S3 requests that failed, by whose fault.", errors)
    }

    fn durations(&self, page: &mut Page) -> fmt::Result {
        let help = "Time from a request's head to its reply's last byte.";
        let mut family =
            page.0.encode_descriptor("request_duration_seconds", help, None, MetricType::Histogram)?;
        for (operation, tally) in &self.tally.operations {
            let buckets: Vec<_> = DURATION_BOUNDS.into_iter().zip(tally.durations).collect();
            let labels = label("operation", operation);
            family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
                tally.seconds,
                tally.requests(),
                &buckets,
                None,
            )?;
        }
        Ok(())
    }

    fn backends(&self, page: &mut Page) -> fmt::Result {
        let each = |count: fn(BackendTally) -> u64| {
            CONNECTION_CLASSES
                .map(|class| label("connection", class))
                .into_iter()
                .zip(self.tally.backends.map(count))
        };
        page.counter("backend_requests", "S3 requests for a backend.", each(|tally| tally.requests))?;
        page.counter("backend_failures", "S3 requests that a backend failed.", each(|tally| tally.failures))?;
        let failing = each(|tally| tally.failing).map(|(labels, count)| (labels, count as f64));
        page.gauge(
            "backends_failing",
            "Connections that have served nothing since they last failed.",
            failing,
        )
    }

    fn audit(&self, page: &mut Page) -> fmt::Result {
        let AuditStats { writable, committed, queued, lag, .. } = self.audit;
        page.counter("audit_records", "Audit records committed.", [(Labels::new(), committed)])?;
        page.single("audit_writable", "0 while the audit log cannot be written.", Some(writable.into()))?;
        page.single("audit_queued_records", "Audit records not committed yet.", Some(queued as f64))?;
        page.single(
            "audit_lag_seconds",
            "Age of the oldest uncommitted audit record.",
            Some(lag.as_secs_f64()),
        )?;
        let each = |count: fn(&StreamCounts) -> u64| {
            self.streams.iter().map(move |stream| (label("stream", stream.name), count(stream)))
        };
        page.counter(
            "audit_streamed_records",
            "Audit records streamed.",
            each(|stream| stream.sent.load(Relaxed)),
        )?;
        let missed = each(|stream| stream.missed.load(Relaxed));
        page.counter("audit_stream_missed_records", "Audit records that a stream left out.", missed)
    }

    fn quotas(&self, page: &mut Page) -> fmt::Result {
        let Some(QuotaUse { fullest, levels }) = &self.quotas else { return Ok(()) };
        let fullest = fullest.iter().map(|quota| {
            ([label("tenant", quota.tenant_id), label("resource", quota.resource)].concat(), quota.ratio)
        });
        page.gauge("quota_use_ratio", "The 20 fullest quotas; 1 is full.", fullest)?;
        let levels = levels.map(|(percent, count)| (label("at_least_percent", percent), count as f64));
        page.gauge("quotas", "Quotas by how much of them is used.", levels)
    }

    fn exports(&self, page: &mut Page) -> fmt::Result {
        let ExportFigures { succeeded, failed, failing } = self.exports;
        let runs = [(label("status", "succeeded"), succeeded), (label("status", "failed"), failed)];
        page.counter("export_runs", "Export runs that have ended on this node.", runs)?;
        page.single("exports_failing", "Exports whose runs keep failing.", failing.map(|count| count as f64))
    }

    fn process(&self, page: &mut Page) -> fmt::Result {
        page.gauge("build_info", "The release.", [(label("version", env!("CARGO_PKG_VERSION")), 1.0)])?;
        page.single(
            "database_up",
            "0 while the cluster's database is away.",
            self.database_is_up.map(f64::from),
        )?;
        let expiry = self.certificate_expiry.map(|time| time.timestamp() as f64);
        page.single("certificate_expiry_timestamp_seconds", "When the TLS certificate expires.", expiry)
    }
}

impl Page<'_> {
    fn counter(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, u64)>,
    ) -> fmt::Result {
        let series = series.into_iter().map(|(labels, count)| (labels, ConstCounter::new(count)));
        self.family(name, help, MetricType::Counter, series)
    }

    fn gauge(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, f64)>,
    ) -> fmt::Result {
        let series = series.into_iter().map(|(labels, value)| (labels, ConstGauge::new(value)));
        self.family(name, help, MetricType::Gauge, series)
    }

    fn single(&mut self, name: &str, help: &str, value: Option<f64>) -> fmt::Result {
        self.gauge(name, help, value.map(|value| (Labels::new(), value)))
    }

    fn family(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        mut series: impl Iterator<Item = (Labels, impl EncodeMetric)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        series.try_for_each(|(labels, metric)| metric.encode(family.encode_family(&labels)?))
    }
}

fn label(name: &'static str, value: impl ToString) -> Labels {
    vec![(name, value.to_string())]
}
