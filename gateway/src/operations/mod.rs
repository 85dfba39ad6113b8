//! A file for each family of S3 operations.

mod acl;
mod attributes;
mod bucket_settings;
mod buckets;
mod closing;
mod complete;
pub(crate) mod contents;
mod copy;
mod delete;
mod encryption;
pub(crate) mod lifecycle;
mod listing;
mod lost_tags;
pub(crate) mod measure;
mod multipart;
mod object_settings;
mod read;
mod reply;
mod spool;
mod versions;
mod write;

use futures::{FutureExt, future::BoxFuture};
use http::Response;

use crate::{Body, authorize::Call, classify::Operation, error::Result};
pub(crate) use closing::Written;
pub(crate) use object_settings::tags_as_header;
pub(crate) use reply::object_url;
pub(crate) use spool::MAX_SPOOLS;

type Reply = Result<Response<Body>>;

/// Each operation's future is boxed, so that a request pays for the size of its own alone.
pub(crate) fn run(call: Call<'_>) -> BoxFuture<'_, Reply> {
    use Operation::*;
    match call.operation {
        GetObject | HeadObject => read::object(call).boxed(),
        PutObject => write::put(call).boxed(),
        CopyObject => copy::object(call).boxed(),
        DeleteObject => delete::one(call).boxed(),
        DeleteObjects => delete::batch(call).boxed(),
        GetObjectAttributes => attributes::get(call).boxed(),
        GetObjectTagging | PutObjectTagging | DeleteObjectTagging => {
            object_settings::relay(call, &object_settings::TAGGING).boxed()
        }
        GetObjectRetention | PutObjectRetention => {
            object_settings::relay(call, &object_settings::RETENTION).boxed()
        }
        GetObjectLegalHold | PutObjectLegalHold => {
            object_settings::relay(call, &object_settings::LEGAL_HOLD).boxed()
        }
        GetObjectAcl | PutObjectAcl | GetBucketAcl | PutBucketAcl => acl::answer(call).boxed(),

        CreateMultipartUpload => multipart::create(call).boxed(),
        UploadPart => multipart::upload_part(call).boxed(),
        UploadPartCopy => copy::part(call).boxed(),
        CompleteMultipartUpload => complete::upload(call).boxed(),
        AbortMultipartUpload => multipart::abort(call).boxed(),
        ListParts => multipart::list_parts(call).boxed(),

        ListObjects | ListObjectsV2 | ListObjectVersions | ListMultipartUploads => {
            listing::list(call).boxed()
        }

        ListBuckets => async move { buckets::list(&call) }.boxed(),
        CreateBucket => buckets::create(call).boxed(),
        DeleteBucket => closing::delete_bucket(call).boxed(),
        HeadBucket | GetBucketLocation | GetBucketOwnershipControls | GetBucketRequestPayment => {
            async move { buckets::describe(call) }.boxed()
        }
        GetBucketVersioning | GetObjectLockConfiguration => versions::bucket_state(call).boxed(),
        GetBucketLifecycleConfiguration | PutBucketLifecycleConfiguration | DeleteBucketLifecycle => {
            lifecycle::configuration(call).boxed()
        }
        GetBucketCors | PutBucketCors | DeleteBucketCors => bucket_settings::cors(call).boxed(),
        GetBucketTagging | PutBucketTagging | DeleteBucketTagging => bucket_settings::tagging(call).boxed(),
    }
}
