//! OpenAPI schemas for types of other crates, for use as `#[schema(value_type = RoleSchema)]`.

use postern_policy::{Provider, Role, Status, UserKind};
use serde::Serialize;
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};

/// Declares `$marker` as the schema called `$name`.
macro_rules! named_schema {
    ($marker:ident, $name:literal, $schema:expr) => {
        pub struct $marker;

        impl utoipa::__dev::ComposeSchema for $marker {
            fn compose(
                _: Vec<utoipa::openapi::RefOr<utoipa::openapi::Schema>>,
            ) -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                $schema
            }
        }

        impl utoipa::ToSchema for $marker {
            fn name() -> std::borrow::Cow<'static, str> {
                $name.into()
            }
        }
    };
}

/// A named schema whose values are what the variants serialize to.
macro_rules! enum_schema {
    ($marker:ident, $name:literal, $variants:expr) => {
        $crate::api::schemas::named_schema!($marker, $name, $crate::api::schemas::one_of(&$variants));
    };
}
pub(crate) use {enum_schema, named_schema};

named_schema!(
    Binary,
    "Binary",
    ObjectBuilder::new()
        .schema_type(Type::String)
        .format(Some(SchemaFormat::KnownFormat(KnownFormat::Binary)))
        .into()
);
enum_schema!(RoleSchema, "Role", [Role::Admin, Role::User]);
enum_schema!(StatusSchema, "Status", [Status::Invited, Status::Active, Status::Disabled]);
enum_schema!(UserKindSchema, "UserKind", [UserKind::Person, UserKind::Service]);
enum_schema!(ProviderSchema, "Provider", Provider::ALL);

pub fn one_of(variants: &[impl Serialize]) -> RefOr<Schema> {
    let values = variants.iter().filter_map(|variant| serde_json::to_value(variant).ok());
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(values)).into()
}
