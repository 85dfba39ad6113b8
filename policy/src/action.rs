//! The actions that policies speak of, named as AWS names them.

macro_rules! actions {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Action {
            $($name),*
        }

        impl Action {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// The name in a policy, such as `s3:GetObject`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => concat!("s3:", stringify!($name))),*
                }
            }
        }
    };
}

actions! {
    ListAllMyBuckets,
    CreateBucket,
    DeleteBucket,
    ListBucket,
    ListBucketVersions,
    ListBucketMultipartUploads,
    GetBucketLocation,
    GetBucketVersioning,
    GetBucketAcl,
    PutBucketAcl,
    GetBucketCORS,
    PutBucketCORS,
    GetBucketTagging,
    PutBucketTagging,
    GetBucketObjectLockConfiguration,
    GetBucketOwnershipControls,
    GetBucketPolicy,
    GetBucketRequestPayment,
    GetEncryptionConfiguration,
    GetLifecycleConfiguration,
    PutLifecycleConfiguration,
    GetObject,
    GetObjectVersion,
    PutObject,
    DeleteObject,
    DeleteObjectVersion,
    GetObjectAcl,
    GetObjectVersionAcl,
    PutObjectAcl,
    PutObjectVersionAcl,
    GetObjectTagging,
    GetObjectVersionTagging,
    PutObjectTagging,
    PutObjectVersionTagging,
    DeleteObjectTagging,
    DeleteObjectVersionTagging,
    GetObjectRetention,
    PutObjectRetention,
    GetObjectLegalHold,
    PutObjectLegalHold,
    BypassGovernanceRetention,
    AbortMultipartUpload,
    ListMultipartUploadParts,
}

/// The STS calls that a policy can stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StsAction {
    AssumeRole,
    GetFederationToken,
}

impl StsAction {
    pub const ALL: [Self; 2] = [Self::AssumeRole, Self::GetFederationToken];

    pub fn name(self) -> &'static str {
        match self {
            Self::AssumeRole => "sts:AssumeRole",
            Self::GetFederationToken => "sts:GetFederationToken",
        }
    }
}

// A compiled statement keeps its actions in 128 bits.
const _: () = assert!(Action::ALL.len() + StsAction::ALL.len() <= 128);
