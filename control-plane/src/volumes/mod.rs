//! Volumes, for administrators: listing them, giving one to a user, and erasing one or a whole tenant's.

mod erasure;
mod extent;
mod preview;
mod purge;
mod routes;
mod tenant_erasure;

pub use erasure::VolumeErasure;
pub use tenant_erasure::TenantErasure;

use crate::api::Routes;

pub fn routes() -> Routes {
    routes::routes().merge(preview::routes())
}
