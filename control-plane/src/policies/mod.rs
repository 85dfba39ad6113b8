//! Policies in requests and replies, presets, and checking a policy before it is saved.

mod explain;

use axum::Json;
use postern_policy::{BucketName, Policy, PolicyError, Preset};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{
    IntoParams, ToSchema,
    openapi::{ObjectBuilder, Type, schema::SchemaType},
};
use utoipa_axum::routes;

use crate::api::{
    JsonBody, Page, PathParams, Problem, QueryParams, Reply, Routes, Trail, schemas::named_schema,
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_presets))
        .routes(routes!(get_preset))
        .routes(routes!(validate_policy))
        .merge(explain::routes())
}

/// Kept as it was sent, so that a refusal's line and column are the sender's.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct PolicyInput(Box<RawValue>);

/// A policy in a reply.
pub type PolicyDocument = Box<RawValue>;

named_schema!(
    PolicyInputSchema,
    "PolicyInput",
    ObjectBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Object, Type::String]))
        .description(Some(
            "A policy in AWS's grammar, as an object or as JSON text, or the name of a preset."
        ))
        .additional_properties(Some(utoipa::openapi::schema::AdditionalProperties::FreeForm(true)))
        .into()
);

named_schema!(
    PolicySchema,
    "Policy",
    ObjectBuilder::new()
        .description(Some("A policy in AWS's grammar."))
        .additional_properties(Some(utoipa::openapi::schema::AdditionalProperties::FreeForm(true)))
        .into()
);

impl PolicyInput {
    fn compile(&self) -> Result<Policy, PolicyError> {
        match serde_json::from_str::<String>(self.0.get()) {
            Ok(text) => Policy::from_text_or_preset(&text),
            Err(_) => Policy::parse(self.0.get()),
        }
    }
}

/// Checks a body's field that may hold a policy.
pub fn compile(field: &str, input: Option<&PolicyInput>) -> Result<Option<Policy>, Problem> {
    input.map(PolicyInput::compile).transpose().map_err(|error| Problem::invalid(field, error))
}

/// Applies a PATCH's `policy`: left out keeps it, `null` removes it.
pub fn change(policy: &mut Option<Policy>, input: &Option<Option<PolicyInput>>) -> Result<(), Problem> {
    if let Some(input) = input {
        *policy = compile("policy", input.as_ref())?;
    }
    Ok(())
}

pub fn document(policy: &Option<Policy>) -> Option<PolicyDocument> {
    policy.as_ref().map(|policy| policy.document().to_owned())
}

#[derive(Serialize, ToSchema)]
struct PolicyPreset {
    name: &'static str,
    description: &'static str,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PresetScope {
    /// Confines the policy to one bucket.
    bucket: Option<String>,
    /// Confines it to one folder of that bucket. The `prefix` preset needs it.
    prefix: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct PresetPolicy {
    #[schema(value_type = PolicySchema)]
    policy: PolicyDocument,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PolicyToCheck {
    #[schema(value_type = PolicyInputSchema)]
    policy: PolicyInput,
}

#[derive(Serialize, ToSchema)]
struct PolicyCheck {
    valid: bool,
    #[schema(required)]
    error: Option<PolicyFault>,
    /// The parts of a valid policy that do nothing here, or that Postern cannot evaluate.
    notices: Vec<PolicyFault>,
}

#[derive(Serialize, ToSchema)]
struct PolicyFault {
    /// Such as `Statement[1].Action[0]`; empty for the document as a whole.
    path: String,
    /// Counted from 1, in the policy's own text.
    line: usize,
    column: usize,
    message: String,
}

/// List the ready-made policies
#[utoipa::path(get, path = "/api/policies/presets", tag = "policies",
    responses((status = 200, body = Page<PolicyPreset>)))]
async fn list_presets() -> Json<Page<PolicyPreset>> {
    let describe = |preset: Preset| PolicyPreset { name: preset.name(), description: preset.description() };
    Json(Page { items: Preset::ALL.map(describe).into(), next_cursor: None })
}

/// Show a ready-made policy
#[utoipa::path(get, path = "/api/policies/presets/{name}", tag = "policies", params(PresetScope),
    responses((status = 200, body = PresetPolicy)))]
async fn get_preset(
    PathParams(name): PathParams<String>,
    QueryParams(scope): QueryParams<PresetScope>,
) -> Reply<Json<PresetPolicy>> {
    let preset = Preset::named(&name).ok_or_else(|| Problem::not_found("preset"))?;
    let bucket = bucket_name(scope.bucket.as_deref())?;
    let policy = preset.policy(bucket.as_ref(), scope.prefix.as_deref());
    let field = if bucket.is_some() { "prefix" } else { "bucket" };
    let policy = policy.map_err(|error| Problem::invalid(field, error.message))?;
    Ok(Json(PresetPolicy { policy: policy.document().to_owned() }))
}

/// Check a policy without saving it
#[utoipa::path(post, path = "/api/policies/validate", tag = "policies", request_body = PolicyToCheck,
    responses((status = 200, body = PolicyCheck)))]
async fn validate_policy(trail: Trail, JsonBody(given): JsonBody<PolicyToCheck>) -> Json<PolicyCheck> {
    trail.skip();
    let fault = |PolicyError { path, line, column, message }| PolicyFault { path, line, column, message };
    let compiled = given.policy.compile();
    let notices = compiled.iter().flat_map(Policy::notices).cloned().map(fault).collect();
    Json(PolicyCheck { valid: compiled.is_ok(), error: compiled.err().map(fault), notices })
}

fn bucket_name(text: Option<&str>) -> Result<Option<BucketName>, Problem> {
    let name = text.map(str::trim).filter(|text| !text.is_empty()).map(BucketName::parse);
    name.transpose().map_err(|error| Problem::invalid("bucket", error))
}
