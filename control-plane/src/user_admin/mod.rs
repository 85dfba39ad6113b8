//! Listing, changing and deleting users, which reaches into most other features.

pub mod deletion;
mod leaving;
mod routes;

use crate::api::Routes;

pub fn routes() -> Routes {
    routes::routes().merge(leaving::routes())
}
