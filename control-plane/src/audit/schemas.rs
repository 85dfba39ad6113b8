//! OpenAPI schemas of the audit log's own types, which replies carry unchanged.

use postern_storage::audit::{Category, Outcome};
use utoipa::openapi::{ObjectBuilder, Ref, RefOr, Schema, SchemaFormat, Type, schema::SchemaType};

use crate::api::schemas::{enum_schema, named_schema};

named_schema!(AuditRecord, "AuditRecord", object(RECORD));
named_schema!(AuditChain, "AuditChain", object(CHAIN));
enum_schema!(OperationSchema, "Operation", Category::ALL);
enum_schema!(OutcomeSchema, "Outcome", Outcome::ALL);

#[derive(Clone, Copy)]
pub enum Kind {
    Text,
    TextOrNull,
    Time,
    Count,
    Number,
    Named(&'static str),
}

/// Also the columns of a CSV export, in order.
pub const RECORD: &[(&str, Kind)] = &[
    ("time", Kind::Time),
    ("requestId", Kind::Text),
    ("tenantId", Kind::TextOrNull),
    ("userId", Kind::TextOrNull),
    ("userEmail", Kind::TextOrNull),
    ("accessKeyId", Kind::TextOrNull),
    ("operation", Kind::Named("Operation")),
    ("action", Kind::Text),
    ("outcome", Kind::Named("Outcome")),
    ("status", Kind::Count),
    ("errorCode", Kind::TextOrNull),
    ("bucket", Kind::TextOrNull),
    ("bucketId", Kind::TextOrNull),
    ("key", Kind::TextOrNull),
    ("sourceBucket", Kind::TextOrNull),
    ("sourceKey", Kind::TextOrNull),
    ("connectionId", Kind::TextOrNull),
    ("endpoint", Kind::TextOrNull),
    ("bytesIn", Kind::Count),
    ("bytesOut", Kind::Count),
    ("durationMs", Kind::Number),
    ("address", Kind::TextOrNull),
    ("userAgent", Kind::TextOrNull),
    ("detail", Kind::TextOrNull),
    ("count", Kind::Count),
    ("node", Kind::TextOrNull),
    ("sequence", Kind::Count),
];

const CHAIN: &[(&str, Kind)] = &[
    ("node", Kind::TextOrNull),
    ("firstSequence", Kind::Count),
    ("nextSequence", Kind::Count),
    ("head", Kind::Text),
];

fn object(fields: &[(&str, Kind)]) -> RefOr<Schema> {
    let add = |object: ObjectBuilder, &(name, kind): &(&str, Kind)| {
        object.property(name, kind.schema()).required(name)
    };
    fields.iter().fold(ObjectBuilder::new(), add).into()
}

impl Kind {
    fn schema(self) -> RefOr<Schema> {
        let plain = ObjectBuilder::new();
        match self {
            Self::Text => plain.schema_type(Type::String),
            Self::TextOrNull => plain.schema_type(SchemaType::from_iter([Type::String, Type::Null])),
            Self::Time => {
                plain.schema_type(Type::String).format(Some(SchemaFormat::Custom("date-time".into())))
            }
            Self::Count => plain.schema_type(Type::Integer),
            Self::Number => plain.schema_type(Type::Number),
            Self::Named(name) => return Ref::from_schema_name(name).into(),
        }
        .into()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use postern_storage::audit::{Record, RequestId};
    use serde_json::json;

    use super::*;

    #[test]
    fn the_schema_names_exactly_the_fields_of_a_record() {
        let least = json!({
            "sequence": 0, "time": "2030-01-01T00:00:00Z", "requestId": RequestId::generate(), "count": 1,
            "operation": "other", "action": "", "outcome": "ok", "status": 200,
            "bytesIn": 0, "bytesOut": 0, "durationMs": 0,
        });
        let record = json!(serde_json::from_value::<Record>(least).unwrap());
        let fields: BTreeSet<_> = record.as_object().unwrap().keys().map(String::as_str).collect();
        assert_eq!(fields, RECORD.iter().map(|(name, _)| *name).collect());
        for (name, kind) in RECORD {
            assert_eq!(record[name].is_null(), matches!(kind, Kind::TextOrNull), "{name}");
        }
    }
}
