use super::{Answer, Fixture, Headers, pattern};

const PART: usize = 5 << 20;

#[tokio::test]
async fn parts_become_the_object_where_they_lie() {
    let (store, body) = (Fixture::new(), pattern(2 * PART + 10));
    let (target, manifest) = store.upload_parts("k", &[], &body.chunks(PART).collect::<Vec<_>>()).await;
    let files = store.files();
    store.put(&format!("{target}&partNumber=2"), "never listed").await;
    let page = store.get(&format!("{target}&part-number-marker=1&max-parts=2")).await;
    assert_eq!((page.text("PartNumber"), page.text("IsTruncated")), ("23".into(), "true".into()));

    let etag = store.send("POST", &target, &[], &manifest).await.ok().text("ETag");
    assert_eq!(store.send("POST", &target, &[], &manifest).await.ok().text("ETag"), etag);
    assert_eq!(store.ask("DELETE", &target, &[]).await.refusal(), "404 NoSuchUpload");
    store.settles_at(3).await;
    assert_eq!(store.files(), files);

    for (first, last) in [(0, 2 * PART + 9), (PART - 1, PART), (PART, PART), (2 * PART - 1, 2 * PART + 3)] {
        let answer = store.ask("GET", "k", &[("range", &format!("bytes={first}-{last}"))]).await;
        assert!(answer.body == body[first..=last], "{first}-{last}");
    }
    let last = store.get("k?partNumber=3").await;
    assert_eq!(
        (last.status, last.header("x-amz-mp-parts-count"), &*last.body),
        (206, "3", &body[2 * PART..])
    );
}

#[tokio::test]
async fn a_reader_gets_the_whole_object_that_was_replaced_under_it() {
    let (store, body) = (Fixture::new(), pattern(PART + 10));
    let (target, manifest) = store.upload_parts("k", &[], &[&body[..PART], &body[PART..]]).await;
    store.send("POST", &target, &[], manifest).await.ok();
    let reading = store.begin("GET", "k", &[], s3s::Body::empty()).await;
    store.put("k", "new").await;
    store.ask("DELETE", "k", &[]).await.ok();
    store.settles_at(2).await;
    assert!(Answer::read(reading).await.body == body);
    store.settles_at(0).await;
}

#[tokio::test]
async fn a_full_object_checksum_is_that_of_a_single_upload() {
    let (store, body) = (Fixture::new(), pattern(PART + 10));
    for name in ["CRC32", "CRC32C", "CRC64NVME"] {
        let header = format!("x-amz-checksum-{}", name.to_lowercase());
        let single = store.send("PUT", "single", &[("x-amz-sdk-checksum-algorithm", name)], &body).await;
        let choice = [("x-amz-checksum-algorithm", name), ("x-amz-checksum-type", "FULL_OBJECT")];
        let (target, manifest) = store.upload_parts("k", &choice, &[&body[..PART], &body[PART..]]).await;
        let done = store.send("POST", &target, &[(&header, single.header(&header))], manifest).await.ok();
        assert_eq!(done.text(&format!("Checksum{name}")), single.header(&header));
    }
}

#[tokio::test]
async fn a_refused_completion_leaves_the_upload_open() {
    let store = Fixture::new();
    store.put("k", "old").await;
    let (target, manifest) =
        store.upload_parts("k", &[("x-amz-checksum-algorithm", "SHA1")], &[b"123456789"]).await;
    let cases: [(Headers, String, &str); 5] = [
        (&[("if-none-match", "*")], manifest.clone(), "412 PreconditionFailed"),
        (&[("x-amz-checksum-sha1", "AAAA-1")], manifest.clone(), "400 BadDigest"),
        (&[("x-amz-mp-object-size", "8")], manifest.clone(), "400 InvalidRequest"),
        (&[], manifest.replace("<PartNumber>1", "<PartNumber>2"), "400 InvalidPart"),
        (&[], manifest.replace("98O8", "AAAA"), "400 InvalidPart"),
    ];
    for (headers, manifest, refusal) in cases {
        assert_eq!(store.send("POST", &target, headers, manifest).await.refusal(), refusal);
    }
    assert_eq!(store.get("k").await.body, "old");
    assert_eq!(
        store.send("POST", &target, &[], manifest).await.text("ChecksumSHA1"),
        "zGcEPHvP9e6lVmvZsfPHT9mlz10=-1"
    );
}

#[tokio::test]
async fn small_or_disordered_parts_are_refused_and_an_abort_frees_them() {
    let store = Fixture::new();
    let (target, manifest) = store.upload_parts("k", &[], &[b"a", b"b"]).await;
    assert_eq!(store.send("POST", &target, &[], &manifest).await.refusal(), "400 EntityTooSmall");
    let disordered = manifest.replace("<PartNumber>1", "<PartNumber>4");
    assert_eq!(store.send("POST", &target, &[], disordered).await.refusal(), "400 InvalidPartOrder");
    assert_eq!(store.get(&format!("other-{target}")).await.refusal(), "404 NoSuchUpload");
    store.ask("DELETE", &target, &[]).await.ok();
    store.settles_at(0).await;
}

#[tokio::test]
async fn uploads_are_listed_by_key_then_age() {
    let (store, mut ids) = (Fixture::new(), Vec::new());
    for key in ["a", "a", "b/1", "b/2", "c"] {
        ids.push(store.begin_upload(key, &[]).await);
    }
    let (mut seen, mut position) = (Vec::new(), String::new());
    for is_truncated in ["true", "true", "true", "false"] {
        let page = store.get(&format!("?uploads&delimiter=/&max-uploads=1{position}")).await;
        assert_eq!(page.text("IsTruncated"), is_truncated);
        seen.push(page.text("UploadId") + &page.text("Prefix"));
        position = format!(
            "&key-marker={}&upload-id-marker={}",
            page.text("NextKeyMarker"),
            page.text("NextUploadIdMarker")
        );
    }
    assert_eq!(seen, [&ids[0], &ids[1], "b/", &ids[4]]);
    assert_eq!(store.get("?uploads&prefix=b/&key-marker=b/1").await.all("UploadId"), [ids[3].as_str()]);
}
