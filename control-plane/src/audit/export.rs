//! The audit log as a JSON Lines or CSV download, a page in memory at a time.

use std::io;

use axum::{
    body::Body,
    extract::State,
    response::{IntoResponse, Response},
};
use futures::{StreamExt, stream};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use postern_storage::audit::{MAX_PAGE, Record};
use serde::Deserialize;
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::{Activity, Whose, schemas::RECORD};
use crate::{
    ControlPlane,
    api::{QueryParams, Reply, Trail},
};

/// Spreadsheets take a file without it for a legacy encoding.
const BYTE_ORDER_MARK: &str = "\u{feff}";

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Jsonl,
    Csv,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ExportOptions {
    #[param(inline)]
    format: Option<Format>,
}

/// Export audit records, newest first
#[utoipa::path(get, path = "/api/admin/audit-logs/export", tag = "audit", params(ExportOptions, Whose, Activity),
    responses((status = 200, content((String = "application/jsonl"), (String = "text/csv")))))]
pub async fn export_audit_records(
    State(plane): State<ControlPlane>,
    trail: Trail,
    QueryParams(options): QueryParams<ExportOptions>,
    QueryParams(whose): QueryParams<Whose>,
    QueryParams(activity): QueryParams<Activity>,
) -> Reply<Response> {
    let (format, filter) = (options.format.unwrap_or_default(), whose.narrow(&plane, activity.filter()?)?);
    trail.keep();
    let first = plane.audit.query(filter.clone(), None, MAX_PAGE).await?;
    // A later failure breaks the connection, so that a part cannot pass for the whole.
    let later = stream::try_unfold(first.next, move |cursor| {
        let (plane, filter) = (plane.clone(), filter.clone());
        async move {
            let Some(cursor) = cursor else { return Ok(None) };
            let page = plane.audit.query(filter, Some(cursor), MAX_PAGE).await.map_err(io::Error::other)?;
            Ok(Some((format.encode(&page.records)?, page.next)))
        }
    });
    let body = stream::iter([Ok(format.heading()), format.encode(&first.records)]).chain(later);
    let (media_type, disposition) = match format {
        Format::Jsonl => ("application/jsonl", "attachment; filename=\"audit.jsonl\""),
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=\"audit.csv\""),
    };
    Ok(([(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, disposition)], Body::from_stream(body))
        .into_response())
}

impl Format {
    fn heading(self) -> Vec<u8> {
        let names: Vec<_> = RECORD.iter().map(|(name, _)| *name).collect();
        match self {
            Self::Jsonl => Vec::new(),
            Self::Csv => format!("{BYTE_ORDER_MARK}{}\r\n", names.join(",")).into_bytes(),
        }
    }

    fn encode(self, records: &[Record]) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match self {
            Self::Jsonl => {
                for record in records {
                    serde_json::to_writer(&mut bytes, record)?;
                    bytes.push(b'\n');
                }
            }
            Self::Csv => {
                // Quoting all text keeps a `;` in it from starting a cell where that is the separator.
                let mut writer = csv::WriterBuilder::new()
                    .terminator(csv::Terminator::CRLF)
                    .quote_style(csv::QuoteStyle::NonNumeric)
                    .from_writer(&mut bytes);
                for record in records {
                    let record = serde_json::to_value(record)?;
                    writer.write_record(RECORD.iter().map(|(name, _)| cell(&record[name])))?;
                }
                writer.flush()?;
            }
        }
        Ok(bytes)
    }
}

/// A leading apostrophe keeps a spreadsheet from running text as a formula.
fn cell(value: &Value) -> String {
    let would_run = |text: &str| {
        text.starts_with(['\t', '\r', '\n'])
            || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    match value {
        Value::Null => String::new(),
        Value::String(text) if would_run(text) => format!("'{text}"),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
