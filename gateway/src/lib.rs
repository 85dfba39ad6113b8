//! Postern's S3 endpoint.
