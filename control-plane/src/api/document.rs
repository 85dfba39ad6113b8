//! The OpenAPI document. Handlers describe what is their own; what every route shares is added here.

use serde_json::{Value, json};
use utoipa::{OpenApi, openapi};

use super::caller::Access;
use crate::problem::{self, Problem};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Postern",
        description = "The control plane of Postern, a multi-tenant S3 gateway.",
        license(name = "Apache-2.0", identifier = "Apache-2.0")
    ),
    components(schemas(Problem))
)]
pub struct Base;

/// One method on one path.
pub struct Described<'a> {
    /// As axum matches it: `{*key}` takes the rest of the path.
    pub path: &'a str,
    pub method: &'a str,
    pub operation: &'a mut Value,
}

/// The document as handlers wrote it.
pub fn draft(api: &openapi::OpenApi) -> Value {
    serde_json::to_value(api).unwrap_or_default()
}

pub fn operations(document: &mut Value) -> impl Iterator<Item = Described<'_>> {
    let paths = document["paths"].as_object_mut().into_iter().flatten();
    paths.flat_map(|(path, item)| {
        let methods = item.as_object_mut().into_iter().flatten();
        methods.map(move |(method, operation)| Described { path, method, operation })
    })
}

/// Adds security, path parameters and problem replies, and puts operation ids in camel case.
pub fn complete(mut document: Value) -> Value {
    for Described { path, operation, .. } in operations(&mut document) {
        operation["operationId"] = camel_case(operation["operationId"].as_str().unwrap_or_default()).into();
        operation["security"] =
            if Access::of(path) == Access::Public { json!([]) } else { json!([{"bearer": []}]) };
        add_path_parameters(path, operation);
        for (status, description) in
            [("4XX", "The request was refused."), ("5XX", "The server or a backend failed.")]
        {
            let content = json!({problem::MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}});
            operation["responses"][status] = json!({"description": description, "content": content});
        }
        for (status, response) in operation["responses"].as_object_mut().into_iter().flatten() {
            if response["description"].as_str().is_none_or(str::is_empty) {
                let status = status.parse::<http::StatusCode>().ok();
                response["description"] = status.and_then(|status| status.canonical_reason()).into();
            }
        }
    }
    if let Value::Object(paths) = document["paths"].take() {
        document["paths"] = paths.into_iter().map(|(path, item)| (path.replace("{*", "{"), item)).collect();
    }
    document["components"]["securitySchemes"] = json!({"bearer": {
        "type": "http",
        "scheme": "bearer",
        "description": "An access token from signing in, or the admin token.",
    }});
    document
}

/// `id` and `somethingId` are UUIDs, other than an access key's.
fn add_path_parameters(path: &str, operation: &mut Value) {
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let mut parameters = operation.get("parameters").and_then(Value::as_array).cloned().unwrap_or_default();
    for name in names.map(|name| name.trim_start_matches('*')) {
        if parameters.iter().any(|declared| declared["name"] == name && declared["in"] == "path") {
            continue;
        }
        let is_uuid = name == "id" || (name.ends_with("Id") && name != "accessKeyId");
        let schema =
            if is_uuid { json!({"type": "string", "format": "uuid"}) } else { json!({"type": "string"}) };
        parameters.push(json!({"name": name, "in": "path", "required": true, "schema": schema}));
    }
    if !parameters.is_empty() {
        operation["parameters"] = parameters.into();
    }
}

pub fn pascal_case(snake: &str) -> String {
    camel_case(&format!("_{snake}"))
}

fn camel_case(snake: &str) -> String {
    let mut words = snake.split('_');
    let mut camel = words.next().unwrap_or_default().to_owned();
    for word in words {
        let mut letters = word.chars();
        camel.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        camel.extend(letters);
    }
    camel
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_reference_resolves_and_every_operation_has_its_own_id() {
        let mut document = crate::openapi();
        let text = document.to_string();
        for reference in text.split("\"$ref\":\"#").skip(1).filter_map(|rest| rest.split('"').next()) {
            assert!(document.pointer(reference).is_some(), "{reference} is not in the document");
        }
        let mut ids = HashSet::new();
        for Described { path, operation, .. } in operations(&mut document) {
            assert!(ids.insert(operation["operationId"].to_string()), "{path} repeats an operation id");
            assert!(operation["summary"].is_string() && operation["tags"][0].is_string(), "{path}");
        }
    }
}
