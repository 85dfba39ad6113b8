//! Round-trips a file through a bucket with aws-sdk-s3's defaults: `BUCKET FILE`.
//! The endpoint and the key come from the usual `AWS_*` variables.

use std::env;

use anyhow::{Context, Result, ensure};
use aws_sdk_s3::{
    Client, Config,
    config::{Credentials, Region},
    primitives::ByteStream,
    types::{CompletedMultipartUpload, CompletedPart, Delete, ObjectIdentifier},
};
use aws_smithy_http_client::tls::{Provider, rustls_provider::CryptoMode};

const PART_BYTES: usize = 5 << 20;
const WHOLE: &str = "rust/whole + ü%.bin";
const PARTS: &str = "rust/parts.bin";
const COPY: &str = "rust/copy.bin";

#[tokio::main]
async fn main() -> Result<()> {
    let (bucket, file) = env::args().nth(1).zip(env::args().nth(2)).context("usage: BUCKET FILE")?;
    let (s3, content) = (client()?, tokio::fs::read(&file).await?);

    s3.put_object().bucket(&bucket).key(WHOLE).body(ByteStream::from_path(&file).await?).send().await?;
    upload_in_parts(&s3, &bucket, &content).await?;
    s3.copy_object().bucket(&bucket).key(COPY).copy_source(format!("{bucket}/{PARTS}")).send().await?;
    for key in [WHOLE, PARTS, COPY] {
        let body = s3.get_object().bucket(&bucket).key(key).send().await?.body;
        ensure!(body.collect().await?.into_bytes() == content, "{key} came back changed");
    }
    let batch = Delete::builder().objects(ObjectIdentifier::builder().key(COPY).build()?).build()?;
    s3.delete_objects().bucket(&bucket).delete(batch).send().await?;
    for object in s3.list_objects_v2().bucket(&bucket).send().await?.contents() {
        println!("{}", object.key().unwrap_or_default());
    }
    Ok(())
}

fn client() -> Result<Client> {
    let (key, secret) = (env::var("AWS_ACCESS_KEY_ID")?, env::var("AWS_SECRET_ACCESS_KEY")?);
    let https = aws_smithy_http_client::Builder::new().tls_provider(Provider::Rustls(CryptoMode::Ring));
    let config = Config::builder()
        .http_client(https.build_https())
        .endpoint_url(env::var("AWS_ENDPOINT_URL")?)
        .region(Region::new(env::var("AWS_REGION")?))
        .credentials_provider(Credentials::new(key, secret, None, None, "environment"));
    Ok(Client::from_conf(config.build()))
}

async fn upload_in_parts(s3: &Client, bucket: &str, content: &[u8]) -> Result<()> {
    let id = s3.create_multipart_upload().bucket(bucket).key(PARTS).send().await?.upload_id;
    let mut manifest = CompletedMultipartUpload::builder();
    for (number, part) in (1..).zip(content.chunks(PART_BYTES)) {
        let upload = s3.upload_part().bucket(bucket).key(PARTS).set_upload_id(id.clone());
        let etag = upload.part_number(number).body(part.to_vec().into()).send().await?.e_tag;
        manifest = manifest.parts(CompletedPart::builder().part_number(number).set_e_tag(etag).build());
    }
    let complete = s3.complete_multipart_upload().bucket(bucket).key(PARTS).set_upload_id(id);
    complete.multipart_upload(manifest.build()).send().await?;
    Ok(())
}
