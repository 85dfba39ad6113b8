//! Holds the embedded store's place until the storage crate has it. No value of this type exists.

use crate::Body;

pub const BUCKET: &str = "postern";

#[derive(Clone)]
pub enum EmbeddedStore {}

impl EmbeddedStore {
    pub async fn call(&self, _request: http::Request<Body>) -> http::Response<Body> {
        match *self {}
    }
}
