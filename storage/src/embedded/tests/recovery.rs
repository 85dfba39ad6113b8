use std::{fs, io, path::Path};

use bytes::Bytes;
use futures::stream;
use s3s::{Body, dto::StreamingBlob};

use super::{Answer, Fixture, pattern};
use crate::embedded::{
    EmbeddedError, EmbeddedStore,
    folder::{BODIES_FOLDER, FORMAT_FILE, INDEX_FILE},
};

/// What a crash at this moment would leave.
fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path() {
            dir if dir.is_dir() => copy_tree(&dir, &to.join(entry.file_name())),
            file => drop(fs::copy(file, to.join(entry.file_name())).unwrap()),
        }
    }
}

#[tokio::test]
async fn a_body_that_fails_or_has_the_wrong_length_leaves_the_old_object() {
    let store = Fixture::new();
    store.put("k", "old").await;
    for (declared, fails) in [("300000", true), ("300001", false), ("299999", false)] {
        let failure = fails.then(|| Err(io::Error::other("a check failed")));
        let chunks = stream::iter([Ok(Bytes::from(pattern(300_000)))].into_iter().chain(failure));
        let body = StreamingBlob::wrap(chunks).into();
        let answer = Answer::read(store.begin("PUT", "k", &[("content-length", declared)], body).await).await;
        assert_eq!(answer.refusal(), "400 IncompleteBody");
    }
    assert_eq!(store.get("k").await.body, "old");
    store.settles_at(1).await;
}

#[tokio::test]
async fn a_crash_keeps_what_was_acknowledged_and_its_leftovers_are_swept() {
    let store = Fixture::new();
    store.put("kept", "kept").await;
    let (target, manifest) = store.upload_parts("parts", &[], &[b"part"]).await;
    store.put("deleted", "still being read").await;
    let _reading = store.begin("GET", "deleted", &[], Body::empty()).await;
    store.ask("DELETE", "deleted", &[]).await.ok();
    fs::write(store.files()[0].with_file_name("0000000000000fff"), "an upload in flight").unwrap();

    let crashed = tempfile::tempdir().unwrap();
    copy_tree(store.dir.path(), crashed.path());
    assert_eq!(store.files().len(), 4);
    let store = Fixture::at(crashed);
    store.settles_at(2).await;
    store.send("POST", &target, &[], manifest).await.ok();
    assert_eq!(store.get("").await.all("Key"), ["kept", "parts"]);
    assert_eq!(store.get("kept").await.body, "kept");
    assert_eq!(store.get("parts").await.body, "part");
}

#[tokio::test]
async fn writes_get_503_while_the_disk_fails_and_work_afterwards() {
    let store = Fixture::new();
    store.put("k", "old").await;
    let (bodies, away) = (store.dir.path().join(BODIES_FOLDER), store.dir.path().join("away"));
    fs::rename(&bodies, &away).unwrap();
    assert_eq!(store.send("PUT", "k", &[], "new").await.refusal(), "503 ServiceUnavailable");
    fs::rename(&away, &bodies).unwrap();
    assert_eq!(store.get("k").await.body, "old");
    store.put("k", "new").await;
}

#[tokio::test]
async fn a_store_that_is_in_use_newer_or_without_its_index_is_refused_untouched() {
    let store = Fixture::new();
    store.put("k", "abc").await;
    assert!(matches!(EmbeddedStore::open(store.dir.path()), Err(EmbeddedError::Locked(_))));
    let (body, dir) = (store.files().remove(0), store.close());
    let (format, index) = (dir.path().join(FORMAT_FILE), dir.path().join(INDEX_FILE));

    let before = fs::read(&index).unwrap();
    fs::write(&format, "2\n").unwrap();
    assert!(matches!(EmbeddedStore::open(dir.path()), Err(EmbeddedError::NewerFormat { found: 2, .. })));
    assert!(fs::read(&index).unwrap() == before);

    fs::write(&format, "1\n").unwrap();
    for lost in [index, format] {
        fs::remove_file(lost).unwrap();
        assert!(matches!(EmbeddedStore::open(dir.path()), Err(EmbeddedError::Damaged { .. })));
    }
    assert!(body.exists());
}
