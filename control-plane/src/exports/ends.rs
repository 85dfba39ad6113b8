//! The two buckets of an export, as its owner sees them now.

use std::sync::Arc;

use postern_policy::{Bucket, ConnectionId, User, UserId};
use postern_storage::catalog::Directory;

use super::{
    export::{Place, Plan},
    run::Side,
};
use crate::{
    api::{Problem, Reply},
    buckets,
};

pub struct Ends {
    pub source: Arc<Bucket>,
    pub destination: Arc<Bucket>,
}

impl Ends {
    /// Two buckets can be two views of the same keys, so it is the real places that must not overlap.
    pub fn find(directory: &Directory, user: &User, plan: &Plan) -> Reply<Self> {
        let (source, from) = locate(directory, user, &plan.source, "source.bucketId")?;
        let (destination, to) = locate(directory, user, &plan.destination, "destination.bucketId")?;
        if from.starts_with(&to) || to.starts_with(&from) {
            let reason = "overlaps the source; choose a place that is neither inside it nor around it";
            return Err(Problem::invalid("destination", reason));
        }
        Ok(Self { source, destination })
    }
}

/// The bucket, and the place's full address.
fn locate(directory: &Directory, user: &User, place: &Place, field: &str) -> Reply<(Arc<Bucket>, String)> {
    let absent = || Problem::not_found("bucket").in_field(field);
    let bucket = buckets::find_visible(directory, user, place.bucket_id).map_err(|_| absent())?;
    let connection = directory.connection(bucket.connection_id).ok_or_else(absent)?;
    let root = bucket.prefix.resolve(user.tenant_id, user.id);
    Ok((bucket, format!("{}/{root}{}", connection.location(), place.prefix)))
}

impl Side {
    pub fn of(directory: &Directory, user: UserId, place: &Place) -> Self {
        let bucket = directory.bucket(place.bucket_id);
        let connection = bucket.as_ref().and_then(|bucket| directory.connection(bucket.connection_id));
        Self {
            bucket_id: place.bucket_id,
            bucket_name: bucket.map(|bucket| bucket.name.to_string()),
            prefix: place.prefix.clone(),
            connection_id: connection.as_ref().map(|connection| connection.id),
            connection_name: connection.map(|connection| {
                let is_known = connection.owner == Some(user) || connection.id == ConnectionId::MANAGED;
                if is_known { connection.name.clone() } else { "operator".to_owned() }
            }),
        }
    }
}
