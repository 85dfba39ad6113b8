use futures::future::join_all;

use super::{Fixture, Headers, encode, pattern};

const ETAG_OF_ABC: &str = "\"900150983cd24fb0d6963f7d28e17f72\"";

#[tokio::test]
async fn a_full_key_under_a_full_prefix_works_everywhere() {
    let (store, key, copy) = (Fixture::new(), "k".repeat(1536), "c".repeat(1536));
    store.put(&key, "abc").await;
    store.ask("PUT", &copy, &[("x-amz-copy-source", &format!("postern/{key}"))]).await.ok();
    assert_eq!(store.get(&copy).await.body, "abc");
    assert_eq!(store.get(&format!("?prefix={key}&marker={copy}")).await.all("Key"), [key.as_str()]);
    let batch = format!("<Delete><Object><Key>{key}</Key></Object></Delete>");
    assert_eq!(store.send("POST", "?delete", &[], batch).await.all("Key"), [key.as_str()]);
    assert_eq!(store.get(&key).await.refusal(), "404 NoSuchKey");
    assert_eq!(store.ask("PUT", &format!("{key}k"), &[]).await.refusal(), "400 KeyTooLongError");
}

#[tokio::test]
async fn headers_come_back_as_they_were_sent() {
    let store = Fixture::new();
    let sent =
        [("expires", "0"), ("content-type", "not a type"), ("x-amz-meta-a", "é"), ("x-amz-meta-b", "")];
    store.send("PUT", "k", &[&sent[..], &[("x-amz-tagging", "a=1+2&b")]].concat(), "abc").await.ok();
    let head = store.ask("HEAD", "k?versionId=null", &[]).await.ok();
    for (name, value) in [&sent[..], &[("etag", ETAG_OF_ABC), ("content-length", "3")]].concat() {
        assert_eq!(head.headers[name], value.as_bytes());
    }
    assert_eq!(head.header("x-amz-tagging-count"), "2");
    assert_eq!(store.get("k?tagging").await.all("Value")[0], "1 2");
    assert_eq!(store.get("k?response-content-type=a%2Fb").await.header("content-type"), "a/b");
}

#[tokio::test]
async fn bad_requests_get_the_codes_of_s3_and_change_nothing() {
    let (store, long) = (Fixture::new(), "v".repeat(2048));
    store.put("k", "abc").await;
    let source = ("x-amz-copy-source", "postern/k");
    let cases: [(&str, &str, Headers, &str); 15] = [
        ("PUT", "k", &[("x-amz-meta-a", &long)], "400 MetadataTooLarge"),
        ("PUT", "k", &[("x-amz-tagging", "a=1&a=2")], "400 InvalidTag"),
        ("PUT", "k", &[("x-amz-storage-class", "COLD")], "400 InvalidStorageClass"),
        ("PUT", "k", &[("x-amz-server-side-encryption", "AES256")], "501 NotImplemented"),
        ("PUT", "k", &[("x-amz-object-lock-legal-hold", "ON")], "501 NotImplemented"),
        ("GET", "k?retention", &[], "501 NotImplemented"),
        ("PUT", "k", &[("if-match", "\"other\"")], "412 PreconditionFailed"),
        ("PUT", "absent", &[("if-match", "*")], "404 NoSuchKey"),
        ("PUT", "k", &[source], "400 InvalidRequest"),
        ("PUT", "c", &[source, ("x-amz-copy-source-if-none-match", ETAG_OF_ABC)], "412 PreconditionFailed"),
        ("DELETE", "k", &[("if-match", "\"other\"")], "412 PreconditionFailed"),
        ("DELETE", "k", &[("x-amz-if-match-size", "4")], "412 PreconditionFailed"),
        ("DELETE", "k?versionId=7", &[], "400 InvalidArgument"),
        ("GET", "k", &[("range", "bytes=3-")], "416 InvalidRange"),
        ("GET", "k?partNumber=2", &[], "400 InvalidPart"),
    ];
    for (method, target, headers, refusal) in cases {
        assert_eq!(
            store.ask(method, target, headers).await.refusal(),
            refusal,
            "{method} {target} {headers:?}"
        );
    }
    assert_eq!(store.get("").await.all("Key"), ["k"]);
    assert_eq!(store.get("k").await.body, "abc");
}

#[tokio::test]
async fn reads_follow_ranges_and_conditions() {
    let store = Fixture::new();
    store.put("k", "abc").await;
    let modified = store.get("k").await.header("last-modified").to_owned();
    let (either, long_ago) = (format!("\"x\", W/{ETAG_OF_ABC}"), "Sat, 29 Oct 1994 19:43:31 GMT");
    let cases: [(Headers, u16, &str); 8] = [
        (&[("range", "bytes=1-9")], 206, "bc"),
        (&[("range", "bytes=-1"), ("if-range", ETAG_OF_ABC)], 206, "c"),
        (&[("range", "bytes=-1"), ("if-range", "\"x\"")], 200, "abc"),
        (&[("range", "bytes=0-0,2-2")], 200, "abc"),
        (&[("if-none-match", &either)], 304, ""),
        (&[("if-modified-since", &modified)], 304, ""),
        (&[("if-modified-since", &modified), ("if-none-match", "\"x\"")], 200, "abc"),
        (&[("if-unmodified-since", long_ago), ("if-match", ETAG_OF_ABC)], 200, "abc"),
    ];
    for (headers, status, body) in cases {
        let answer = store.ask("GET", "k", headers).await;
        assert_eq!((answer.status, &*answer.body), (status, body.as_bytes()), "{headers:?}");
        assert_eq!(answer.header("etag"), ETAG_OF_ABC);
    }
    assert_eq!(store.ask("GET", "k", &[("if-unmodified-since", long_ago)]).await.status, 412);
}

#[tokio::test]
async fn a_named_checksum_is_worked_out_and_shown_only_for_the_whole_object() {
    let (store, mode) = (Fixture::new(), ("x-amz-checksum-mode", "ENABLED"));
    // Each algorithm's published check value.
    let known = [
        ("crc32", "y/Q5Jg=="),
        ("crc32c", "4waSgw=="),
        ("crc64nvme", "rosUhgp5mIg="),
        ("sha1", "98O8HYCOBHMq32eZZczDTKeuNEE="),
        ("sha256", "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU="),
    ];
    for (name, value) in known {
        let header = format!("x-amz-checksum-{name}");
        store.send("PUT", "k", &[("x-amz-sdk-checksum-algorithm", name)], "123456789").await.ok();
        assert_eq!(store.ask("GET", "k", &[mode]).await.header(&header), value);
        assert_eq!(store.ask("GET", "k", &[mode, ("range", "bytes=0-1")]).await.header(&header), "");
        assert_eq!(store.get("k").await.header(&header), "");
    }
}

#[tokio::test]
async fn one_of_many_conditional_writers_wins() {
    let store = Fixture::new();
    let writes = (0..32).map(|number| store.send("PUT", "lock", &[("if-none-match", "*")], [number]));
    let statuses: Vec<_> = join_all(writes).await.iter().map(|answer| answer.status).collect();
    assert_eq!(statuses.iter().filter(|status| **status == 412).count(), 31);
    assert_eq!(statuses[usize::from(store.get("lock").await.body[0])], 200);
    store.settles_at(1).await;
}

#[tokio::test]
async fn a_copy_outlives_its_source_and_follows_its_directives() {
    let (store, body) = (Fixture::new(), pattern(300_000));
    store.send("PUT", "k", &[("x-amz-meta-a", "1"), ("x-amz-tagging", "t=1")], &body).await.ok();
    let source = ("x-amz-copy-source", "postern/k?versionId=null");
    store
        .ask("PUT", "kept", &[source, ("x-amz-meta-a", "2"), ("x-amz-tagging-directive", "REPLACE")])
        .await
        .ok();
    store
        .ask("PUT", "new", &[source, ("x-amz-meta-a", "2"), ("x-amz-metadata-directive", "REPLACE")])
        .await
        .ok();
    store.ask("DELETE", "k", &[]).await.ok();
    store.settles_at(2).await;
    for (key, metadata, tags) in [("kept", "1", ""), ("new", "2", "1")] {
        let copy = store.get(key).await;
        assert_eq!((copy.header("x-amz-meta-a"), copy.header("x-amz-tagging-count")), (metadata, tags));
        assert_eq!(copy.body, body);
    }
}

#[tokio::test]
async fn a_batch_deletes_exactly_the_keys_whose_conditions_hold() {
    let store = Fixture::new();
    for key in [" a\r", "a", "b"] {
        store.put(&encode(key), "abc").await;
    }
    let batch = format!(
        "<Delete><Object><Key> a&#13;</Key><ETag>{ETAG_OF_ABC}</ETag></Object>\
         <Object><Key>b</Key><ETag>\"x\"</ETag></Object></Delete>"
    );
    assert_eq!(store.send("POST", "?delete", &[], batch).await.all("Code"), ["PreconditionFailed"]);
    assert_eq!(store.get("").await.all("Key"), ["a", "b"]);
}
