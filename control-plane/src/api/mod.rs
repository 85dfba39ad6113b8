//! What every route shares.
//!
//! A feature writes handlers with `#[utoipa::path]` and lists them in a `routes()` that the crate's root
//! merges. The rest follows from that:
//!
//! - The path decides who may call it (see [`caller::Access`]); [`Me`] is the signed-in user.
//! - A write needs a permit: [`Admin`] is an administrator's, and [`Caller::permit`] asks for any other.
//! - On a user's own routes, the store reaches that user's tenant only (see [`crate::plane::confinement`]).
//! - The function's name is the OpenAPI operation id and the audit record's action.
//! - Every request but a GET is recorded before its reply; [`Trail`] adds what it was about.
//! - Security, path parameters and [`Problem`] replies are added to the OpenAPI document.

pub mod caller;
pub mod document;
mod input;
pub mod owner;
pub mod page;
pub mod schemas;
mod trail;

pub use caller::{Admin, Caller, Me};
pub use input::{JsonBody, PathParams, QueryParams, display_name, lifetime, nullable, optional_name};
pub use page::{Page, Paging};
pub use trail::Trail;

pub use crate::problem::{Problem, Reply};

pub type Routes = utoipa_axum::router::OpenApiRouter<crate::ControlPlane>;
