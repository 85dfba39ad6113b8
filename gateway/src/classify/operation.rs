//! The table of operations. Anything that is not in it is not implemented.

use postern_policy::Action;
use postern_storage::audit::Category;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Level {
    Service,
    Bucket,
    Object,
}

macro_rules! operations {
    ($($name:ident: $method:ident $level:ident $selector:literal => $action:ident, $category:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Operation {
            $($name),*
        }

        impl Operation {
            /// `selector` is the query's subresource; a copy's has `+copy` after it.
            pub(super) fn find(method: &str, level: Level, selector: &str) -> Option<Self> {
                match (method, level, selector) {
                    $((stringify!($method), Level::$level, $selector) => Some(Self::$name),)*
                    _ => None,
                }
            }

            pub(super) fn is_selector(name: &str) -> bool {
                !name.is_empty() && [$($selector),*].contains(&name)
            }

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name)),*
                }
            }

            /// The action that AWS documents for it, when no version is named.
            pub fn action(self) -> Action {
                match self {
                    $(Self::$name => Action::$action),*
                }
            }

            pub fn category(self) -> Category {
                match self {
                    $(Self::$name => Category::$category),*
                }
            }
        }
    };
}

operations! {
    GetObject: GET Object "" => GetObject, Download;
    HeadObject: HEAD Object "" => GetObject, Other;
    PutObject: PUT Object "" => PutObject, Upload;
    CopyObject: PUT Object "+copy" => PutObject, Upload;
    DeleteObject: DELETE Object "" => DeleteObject, Delete;
    DeleteObjects: POST Bucket "delete" => DeleteObject, Delete;
    GetObjectAttributes: GET Object "attributes" => GetObjectAttributes, Other;
    GetObjectAcl: GET Object "acl" => GetObjectAcl, Other;
    PutObjectAcl: PUT Object "acl" => PutObjectAcl, Other;
    GetObjectTagging: GET Object "tagging" => GetObjectTagging, Other;
    PutObjectTagging: PUT Object "tagging" => PutObjectTagging, Other;
    DeleteObjectTagging: DELETE Object "tagging" => DeleteObjectTagging, Other;
    GetObjectRetention: GET Object "retention" => GetObjectRetention, Other;
    PutObjectRetention: PUT Object "retention" => PutObjectRetention, Other;
    GetObjectLegalHold: GET Object "legal-hold" => GetObjectLegalHold, Other;
    PutObjectLegalHold: PUT Object "legal-hold" => PutObjectLegalHold, Other;

    CreateMultipartUpload: POST Object "uploads" => PutObject, Upload;
    UploadPart: PUT Object "uploadId" => PutObject, Upload;
    UploadPartCopy: PUT Object "uploadId+copy" => PutObject, Upload;
    CompleteMultipartUpload: POST Object "uploadId" => PutObject, Upload;
    AbortMultipartUpload: DELETE Object "uploadId" => AbortMultipartUpload, Other;
    ListParts: GET Object "uploadId" => ListMultipartUploadParts, List;

    ListObjects: GET Bucket "" => ListBucket, List;
    ListObjectsV2: GET Bucket "list-type" => ListBucket, List;
    ListObjectVersions: GET Bucket "versions" => ListBucketVersions, List;
    ListMultipartUploads: GET Bucket "uploads" => ListBucketMultipartUploads, List;

    ListBuckets: GET Service "" => ListAllMyBuckets, List;
    CreateBucket: PUT Bucket "" => CreateBucket, Admin;
    DeleteBucket: DELETE Bucket "" => DeleteBucket, Admin;
    HeadBucket: HEAD Bucket "" => ListBucket, Other;
    GetBucketLocation: GET Bucket "location" => GetBucketLocation, Other;
    GetBucketVersioning: GET Bucket "versioning" => GetBucketVersioning, Other;
    GetObjectLockConfiguration: GET Bucket "object-lock" => GetBucketObjectLockConfiguration, Other;
    GetBucketAcl: GET Bucket "acl" => GetBucketAcl, Other;
    PutBucketAcl: PUT Bucket "acl" => PutBucketAcl, Other;
    GetBucketOwnershipControls: GET Bucket "ownershipControls" => GetBucketOwnershipControls, Other;
    GetBucketRequestPayment: GET Bucket "requestPayment" => GetBucketRequestPayment, Other;
    GetBucketCors: GET Bucket "cors" => GetBucketCORS, Other;
    PutBucketCors: PUT Bucket "cors" => PutBucketCORS, Admin;
    DeleteBucketCors: DELETE Bucket "cors" => PutBucketCORS, Admin;
    GetBucketLifecycleConfiguration: GET Bucket "lifecycle" => GetLifecycleConfiguration, Other;
    PutBucketLifecycleConfiguration: PUT Bucket "lifecycle" => PutLifecycleConfiguration, Admin;
    DeleteBucketLifecycle: DELETE Bucket "lifecycle" => PutLifecycleConfiguration, Admin;
    GetBucketTagging: GET Bucket "tagging" => GetBucketTagging, Other;
    PutBucketTagging: PUT Bucket "tagging" => PutBucketTagging, Admin;
    DeleteBucketTagging: DELETE Bucket "tagging" => PutBucketTagging, Admin;
}
