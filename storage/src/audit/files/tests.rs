use std::{fs, path::Path, time::Duration};

use tempfile::TempDir;

use super::*;
use crate::audit::{AuditLog, Event, Record, samples::*};

struct Fixture {
    folder: TempDir,
    key: ChainKey,
}

impl Fixture {
    fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), key: ChainKey::generate() }
    }

    /// A segment for each slice, and a commit for each key. Returns where the last segment's blocks end.
    fn write(&self, segments: &[&[&str]]) -> Vec<usize> {
        let (sink, _) = FileSink::open(self.path().to_owned(), self.key.clone()).unwrap();
        let mut ends = Vec::new();
        for (number, keys) in segments.iter().enumerate() {
            if number > 0 {
                sink.roll(&mut sink.tail.lock()).unwrap();
            }
            ends = vec![sink.tail.lock().length as usize];
            for key in *keys {
                append(&sink, &[upload(key)]);
                ends.push(sink.tail.lock().length as usize);
            }
        }
        ends
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn file(&self, first: u64) -> PathBuf {
        self.path().join(segment_name(first))
    }

    fn edit(&self, file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(file).unwrap();
        change(&mut bytes);
        fs::write(file, bytes).unwrap();
    }

    async fn open(&self) -> AuditLog {
        AuditLog::open(self.path(), self.key.clone()).await.unwrap()
    }

    fn problems(&self) -> String {
        verify_folder(self.path(), &self.key)
            .map_or_else(|error| error.to_string(), |found| found.problems.join("\n"))
    }

    /// The damage is found, and carrying on does not cover it up.
    async fn assert_found(&self, expected: &str) {
        assert!(self.problems().contains(expected), "{}", self.problems());
        let log = self.open().await;
        record_all(&log, [upload("later")]).await;
        assert_eq!(uploaded(&log).await.last().unwrap(), "later");
        assert!(!log.verify().await.unwrap().is_intact());
    }
}

fn append(sink: &FileSink, events: &[Event<'_>]) {
    let mut run = Vec::new();
    events.iter().for_each(|event| crate::audit::codec::encode(event, &mut run));
    sink.append(&run).unwrap();
}

#[tokio::test]
async fn every_field_comes_back_after_a_restart() {
    let (fixture, event) = (Fixture::new(), full());
    record_all(&fixture.open().await, [event]).await;
    assert_eq!(matching(&fixture.open().await, &Filter::default()).await, [Record::new(None, 0, &event)]);
}

#[tokio::test]
async fn queries_agree_with_a_plain_search_also_after_an_index_is_rebuilt() {
    let fixture = Fixture::new();
    let events: Vec<_> = (0..4000).map(|number| varied(number, 1)).collect();
    let (sink, _) = FileSink::open(fixture.path().to_owned(), fixture.key.clone()).unwrap();
    for (number, group) in events.chunks(97).enumerate() {
        append(&sink, group);
        if [2, 30].contains(&number) {
            sink.roll(&mut sink.tail.lock()).unwrap();
        }
    }
    fs::remove_file(sink.folder.index(0)).unwrap();
    assert_queries_agree(&fixture.open().await, &events).await;
    assert_eq!(fixture.problems(), "");
}

#[test]
fn the_index_rules_out_spans_where_common_values_never_meet() {
    let fixture = Fixture::new();
    let (sink, _) = FileSink::open(fixture.path().to_owned(), fixture.key.clone()).unwrap();
    let event =
        |number: u64| Event { outcome: crate::audit::Outcome::ALL[number as usize % 2], ..upload("key") };
    let events: Vec<_> =
        (0..5120).map(|number| Event { user_id: Some(user(number % 2)), ..event(number) }).collect();
    append(&sink, &events);
    sink.roll(&mut sink.tail.lock()).unwrap();

    let (summary, index) = (sink.view.read().finished[0].summary, File::open(sink.folder.index(0)).unwrap());
    let spans = |filter| summary.search(&index, &terms::alternatives(&filter)).unwrap().len();
    let by_user = || Filter { user_id: Some(user(0)), ..Filter::default() };
    assert_eq!(spans(by_user()), 20);
    assert!(spans(Filter { outcome: Some(events[1].outcome), ..by_user() }) < 5);
    assert!((1..5).contains(&spans(Filter { request_id: Some(events[9].request_id), ..Filter::default() })));
}

#[test]
fn a_record_committed_alone_takes_under_200_bytes() {
    let fixture = Fixture::new();
    let (sink, _) = FileSink::open(fixture.path().to_owned(), fixture.key.clone()).unwrap();
    for number in 0..50 {
        append(&sink, &[Event { key: &format!("photos/{number}.jpg"), ..full() }]);
    }
    sink.roll(&mut sink.tail.lock()).unwrap();
    assert!(sink.view.read().finished[0].bytes / 50 < 200);
}

#[test]
fn a_change_to_any_byte_of_a_segment_or_the_checkpoint_is_found() {
    let fixture = Fixture::new();
    fixture.write(&[&["a", "b"], &["c", "d"]]);
    assert_eq!(fixture.problems(), "");
    for file in [fixture.file(0), fixture.file(2), fixture.path().join("checkpoint")] {
        for at in 0..fs::read(&file).unwrap().len() {
            fixture.edit(&file, |bytes| bytes[at] ^= 1);
            assert_ne!(fixture.problems(), "", "{file:?} at {at}");
            fixture.edit(&file, |bytes| bytes[at] ^= 1);
        }
    }
}

#[tokio::test]
async fn edited_removed_reordered_and_cut_off_records_are_found() {
    type Damage = fn(&mut Vec<u8>, &[usize]);
    let cases: [(Damage, &str); 5] = [
        (|bytes, ends| bytes[ends[1] + 30] ^= 1, "record 1 was edited"),
        (|bytes, ends| drop(bytes.drain(ends[1]..ends[2])), "records 1 to 2 were"),
        (|bytes, ends| bytes[ends[1]..ends[3]].rotate_left(ends[2] - ends[1]), "records 1 to 3 were"),
        (|bytes, ends| bytes.truncate(ends[3]), "at the end of the log, records 3 to 4 were"),
        (|bytes, _| bytes.clear(), "the header is damaged"),
    ];
    for (damage, expected) in cases {
        let fixture = Fixture::new();
        let ends = fixture.write(&[&["a", "b", "c", "d", "e"]]);
        fixture.edit(&fixture.file(0), |bytes| damage(bytes, &ends));
        fixture.assert_found(expected).await;
    }
}

#[tokio::test]
async fn a_removed_segment_is_found_wherever_it_was() {
    for first in 0..3 {
        let fixture = Fixture::new();
        fixture.write(&[&["a"], &["b"], &["c"]]);
        fs::remove_file(fixture.file(first)).unwrap();
        fixture.assert_found(&format!("record {first} was edited, removed")).await;
    }
}

#[tokio::test]
async fn an_index_that_hides_records_is_found() {
    let fixture = Fixture::new();
    fixture.write(&[&["a"], &["b"]]);
    fixture.edit(&fixture.file(0).with_extension("index"), |bytes| bytes[96..].fill(0));
    fixture.assert_found("its index does not match").await;
}

#[tokio::test]
async fn a_removed_checkpoint_goes_on_record() {
    let fixture = Fixture::new();
    fixture.write(&[&["a"]]);
    fs::remove_file(fixture.path().join("checkpoint")).unwrap();
    assert_eq!(fixture.problems(), "the checkpoint was edited or removed");
    assert_eq!(matching(&fixture.open().await, &Filter::default()).await[0].action, "AuditLogDamaged");
}

#[tokio::test]
async fn a_write_torn_at_any_byte_is_repaired() {
    let fixture = Fixture::new();
    fixture.write(&[&["a"]]);
    let checkpoint = fs::read(fixture.path().join("checkpoint")).unwrap();
    let ends = fixture.write(&[&["torn"]]);
    let whole = fs::read(fixture.file(0)).unwrap();
    for cut in (ends[0]..ends[1]).step_by(7) {
        fs::write(fixture.file(0), [&whole[..cut], &vec![0; cut % 2 * 500]].concat()).unwrap();
        fs::write(fixture.path().join("checkpoint"), &checkpoint).unwrap();
        assert_eq!(fixture.problems(), "");
        let log = fixture.open().await;
        record_all(&log, [upload("b")]).await;
        assert_eq!(uploaded(&log).await, ["a", "b"]);
        assert_eq!(fixture.problems(), "");
    }
}

#[tokio::test]
async fn a_failed_write_leaves_no_trace() {
    let fixture = Fixture::new();
    let (sink, _) = FileSink::open(fixture.path().to_owned(), fixture.key.clone()).unwrap();
    append(&sink, &[upload("a")]);
    let writable = std::mem::replace(&mut sink.tail.lock().file, File::open(fixture.file(0)).unwrap());
    let mut run = Vec::new();
    crate::audit::codec::encode(&upload("b"), &mut run);
    assert!(sink.append(&run).is_err());
    fixture.edit(&fixture.file(0), |bytes| bytes.extend([7; 900]));

    sink.tail.lock().file = writable;
    sink.append(&run).unwrap();
    sink.roll(&mut sink.tail.lock()).unwrap();
    assert_eq!(fixture.problems(), "");
    assert_eq!(uploaded(&fixture.open().await).await, ["a", "b"]);
}

#[tokio::test]
async fn nothing_is_acknowledged_into_a_removed_file() {
    let fixture = Fixture::new();
    let ticket = fixture.open().await.admit().await.unwrap();
    fs::remove_file(fixture.file(0)).unwrap();
    assert!(ticket.record(&upload("a")).durable().await.is_err());
}

#[tokio::test]
async fn another_key_or_a_newer_format_leaves_the_records_untouched() {
    let fixture = Fixture::new();
    fixture.write(&[&["a"]]);
    let before = fs::read(fixture.file(0)).unwrap();
    fixture.edit(&fixture.file(0), |bytes| bytes[7] = 2);
    let refused = AuditLog::open(fixture.path(), fixture.key.clone()).await;
    assert!(matches!(refused, Err(AuditError::NewerFormat(2))));
    fixture.edit(&fixture.file(0), |bytes| bytes[7] = 1);

    let log = AuditLog::open(fixture.path(), ChainKey::generate()).await.unwrap();
    assert!(!log.verify().await.unwrap().is_intact());
    assert_eq!(fs::read(fixture.file(0)).unwrap(), before);
}

#[tokio::test]
async fn records_expire_by_age_only_once_archived_and_both_parts_verify() {
    let fixture = Fixture::new();
    fixture.write(&[&["a", "b"], &["c"]]);
    let (log, elsewhere) = (fixture.open().await, TempDir::new().unwrap());
    let (archive, day) = (FolderArchive(elsewhere.path().join("archive")), Duration::from_secs(86_400));
    let (retention, now) = (Retention { max_age: Some(day), max_bytes: None }, chrono::Utc::now());

    assert_eq!(log.expire(retention, now, Some(&archive)).await.unwrap().records, 0);
    assert!(log.expire(retention, now + day, Some(&archive)).await.is_err());
    assert_eq!(uploaded(&log).await, ["a", "b", "c"]);

    fs::create_dir(&archive.0).unwrap();
    assert_eq!(log.expire(retention, now + day, Some(&archive)).await.unwrap().records, 3);
    record_all(&log, [upload("d")]).await;
    assert_eq!(uploaded(&fixture.open().await).await, ["d"]);
    assert_eq!(fixture.problems(), "");
    let archived = verify_archive(&archive.0, &fixture.key).unwrap();
    assert_eq!((archived.records, archived.is_intact()), (3, true));
    let mut keys = Vec::new();
    read_segments(&archive.0, &fixture.key, |record| keys.extend(record.key)).unwrap();
    assert_eq!(keys, ["a", "b", "c"]);
}

#[tokio::test]
async fn the_oldest_records_expire_to_meet_a_size() {
    let fixture = Fixture::new();
    fixture.write(&[&["a"], &["b"], &["c"], &["d"]]);
    let log = fixture.open().await;
    let retention = Retention { max_age: None, max_bytes: Some(800) };
    assert!(log.expire(retention, chrono::Utc::now(), None).await.unwrap().records > 0);
    let kept = uploaded(&log).await;
    assert!(kept.len() < 4 && kept.last().unwrap() == "d", "{kept:?}");
    assert!(log.verify().await.unwrap().is_intact());
}

#[tokio::test]
async fn a_copy_of_a_log_in_use_verifies() {
    let (fixture, copy) = (Fixture::new(), TempDir::new().unwrap());
    fixture.write(&[&["a"], &["b"]]);
    let log = fixture.open().await;
    log.admit().await.unwrap().record(&upload("c"));
    let save = |name: &std::path::Path, mut file| {
        std::io::copy(&mut file, &mut std::fs::File::create(copy.path().join(name))?).map(drop)
    };
    read_files(fixture.path(), save).unwrap();
    let copied = verify_folder(copy.path(), &fixture.key).unwrap();
    assert!(copied.is_intact() && copied.records >= 2);
}
