use chrono::{TimeDelta, Utc};
use futures::TryStreamExt;
use http::HeaderMap;
use postern_policy::{
    Audience, Bucket, BucketId, BucketName, ChangePermit, Policy, PrefixTemplate, RetentionRule, User,
};

use super::{
    Sweep,
    scan::{Item, Scan},
    sweep::remove,
    sweeper::duties,
};
use crate::test_plane::{Shelf, TestPlane};

fn expiry(prefix: &str, days: u32) -> RetentionRule {
    let (id, prefix) = (format!("{prefix}{days}"), prefix.to_owned());
    RetentionRule { id, prefix, enabled: true, expire_after_days: Some(days), ..RetentionRule::default() }
}

impl Shelf {
    async fn fill(self, keys: &[&str], rules: &[RetentionRule]) -> Self {
        for key in keys {
            self.write(key, "text").await;
        }
        self.session.set_retention_rules(&self.bucket, rules).await.unwrap();
        self
    }
}

impl TestPlane {
    async fn sweep_in(&self, days: i64) {
        self.set_time(Utc::now() + TimeDelta::days(days));
        round(self).await.unwrap();
    }

    async fn last_sweep(&self, shelf: &Shelf) -> Sweep {
        let volume = self.directory().volume_for(&shelf.bucket, &shelf.user).unwrap();
        self.records().get(&volume.id.to_string()).await.unwrap().unwrap().record
    }

    async fn deny_deleting(&self, user: &User, resource: &str) {
        let policy = serde_json::json!({"Version": "2012-10-17", "Statement": [
            {"Effect": "Allow", "Action": "s3:*", "Resource": "*"},
            {"Effect": "Deny", "Action": "s3:DeleteObject", "Resource": format!("arn:aws:s3:::{resource}")},
        ]});
        self.put(&User { policy: Some(Policy::parse(&policy.to_string()).unwrap()), ..user.clone() }).await;
    }
}

#[tokio::test]
async fn an_object_goes_at_the_midnight_after_its_last_day_and_not_before() {
    let plane = TestPlane::start(|_| ()).await;
    let shelf = plane.shelf().await.fill(&["a"], &[expiry("", 30)]).await;
    let due = RetentionRule::due_at(shelf.list("").await[0].modified, 30).unwrap();
    for (time, left) in [(due - TimeDelta::seconds(1), 1), (due, 0)] {
        plane.set_time(time);
        round(&plane).await.unwrap();
        assert_eq!(shelf.keys("").await.len(), left);
    }
    let sweep = plane.last_sweep(&shelf).await;
    assert_eq!((sweep.objects_deleted, sweep.bytes_deleted, sweep.failure), (1, 4, None));
}

#[tokio::test]
async fn each_key_goes_by_the_shortest_enabled_rule_that_covers_it() {
    let plane = TestPlane::start(|_| ()).await;
    let rules =
        [expiry("logs/", 30), expiry("logs/debug", 1), RetentionRule { enabled: false, ..expiry("", 1) }];
    let shelf = plane.shelf().await.fill(&["logs", "logs/a", "logs/debug-1", "z"], &rules).await;
    plane.sweep_in(3).await;
    assert_eq!(shelf.keys("").await, ["logs", "logs/a", "z"]);
    plane.sweep_in(32).await;
    assert_eq!(shelf.keys("").await, ["logs", "z"]);
}

#[tokio::test]
async fn a_sweep_needs_no_right_to_read() {
    let plane = TestPlane::start(|_| ()).await;
    let shelf = plane.shelf().await.fill(&["a"], &[expiry("", 1)]).await;
    let policy = r#"{"Statement": {"Effect": "Allow", "NotAction": "s3:GetObject*", "Resource": "*"}}"#;
    plane.put(&User { policy: Some(Policy::parse(policy).unwrap()), ..User::clone(&shelf.user) }).await;
    plane.sweep_in(3).await;
    assert_eq!(shelf.keys("").await.len(), 0);
}

#[tokio::test]
async fn expiry_in_one_tenant_leaves_its_neighbour_alone() {
    let plane = TestPlane::start(|_| ()).await;
    let mine = plane.shelf().await.fill(&["a"], &[expiry("", 1)]).await;
    let theirs = plane.shelf().await.fill(&["a"], &[]).await;
    plane.sweep_in(10_000).await;
    assert_eq!((mine.keys("").await.len(), theirs.keys("").await.len()), (0, 1));
}

#[tokio::test]
async fn where_a_bucket_has_a_part_for_each_user_or_tenant_a_rule_reaches_its_own_part() {
    let plane = TestPlane::start(|_| ()).await;
    for (name, prefix, left_to_colleague) in [("users", "u/${user_id}", 1), ("tenants", "t/${tenant_id}", 0)]
    {
        let (own, other) = (plane.shelf().await, plane.shelf().await);
        let bucket = Bucket {
            id: BucketId::random(),
            name: BucketName::parse(name).unwrap(),
            prefix: PrefixTemplate::parse(prefix).unwrap(),
            audience: Audience::Everyone,
            tenant_id: None,
            managed: false,
            ..own.bucket
        };
        let bucket = plane.place(bucket).await;
        let colleague =
            plane.shelf_of(&plane.user_in(own.user.tenant_id).await, &bucket).fill(&["a"], &[]).await;
        let stranger = plane.shelf_of(&other.user, &bucket).fill(&["a"], &[]).await;
        let author = plane.shelf_of(&own.user, &bucket).fill(&["a"], &[expiry("", 1)]).await;
        plane.sweep_in(3).await;
        let left = [author.keys("").await, colleague.keys("").await, stranger.keys("").await];
        assert_eq!(left.map(|keys| keys.len()), [0, left_to_colleague, 1], "{prefix}");
    }
}

#[tokio::test]
async fn a_stale_upload_is_aborted_and_objects_stay() {
    let plane = TestPlane::start(|_| ()).await;
    let rule =
        RetentionRule { expire_after_days: None, abort_uploads_after_days: Some(7), ..expiry("tmp/", 1) };
    let Shelf { session, bucket, .. } = &plane.shelf().await.fill(&["tmp/a"], &[rule]).await;
    for key in ["tmp/b", "z"] {
        session.begin_upload(bucket, key, HeaderMap::new()).await.unwrap();
    }
    for (days, left) in [(6, &["tmp/b", "z"][..]), (9, &["z"])] {
        plane.sweep_in(days).await;
        let (uploads, _) = session.open_uploads(bucket, "", None).await.unwrap();
        assert_eq!(uploads.iter().map(|upload| upload.key.as_str()).collect::<Vec<_>>(), left);
    }
    assert!(session.head(bucket, "tmp/a").await.is_ok());
}

#[tokio::test]
async fn the_default_covers_managed_buckets_that_have_no_rules() {
    let plane = TestPlane::start(|settings| settings.retention.expire_after_days = Some(30)).await;
    let plain = plane.shelf().await.fill(&["a"], &[]).await;
    let ruled = plane.shelf().await.fill(&["a"], &[expiry("", 365)]).await;
    let colleague = plane.user_in(ruled.user.tenant_id).await;
    plane.place(Bucket::managed(ruled.bucket.name.clone(), &colleague, Utc::now())).await;
    let other = plane.shelf().await;
    let (name, prefix) = (BucketName::parse("custom").unwrap(), PrefixTemplate::parse("custom").unwrap());
    let bucket = Bucket { id: BucketId::random(), name, prefix, managed: false, ..other.bucket };
    let custom = plane.shelf_of(&other.user, &plane.place(bucket).await).fill(&["a"], &[]).await;
    for (days, left) in [(29, [1, 1, 1]), (32, [0, 1, 1])] {
        plane.sweep_in(days).await;
        assert_eq!(
            [plain.keys("").await, ruled.keys("").await, custom.keys("").await].map(|it| it.len()),
            left
        );
    }
}

#[tokio::test]
async fn in_a_tenants_bucket_the_default_acts_as_a_user_who_may_delete() {
    let plane = TestPlane::start(|settings| settings.retention.expire_after_days = Some(1)).await;
    let user = plane.shelf().await.user;
    let bucket = Bucket::managed(BucketName::parse("team").unwrap(), &user, Utc::now());
    let bucket = plane.place(Bucket { audience: Audience::Tenant(user.tenant_id), ..bucket }).await;
    let shelf = plane.shelf_of(&user, &bucket).fill(&["a"], &[]).await;
    plane.deny_deleting(&shelf.user, "*").await;
    plane.sweep_in(3).await;
    assert_eq!(shelf.keys("").await, ["a"]);
    plane.user_in(shelf.user.tenant_id).await;
    plane.sweep_in(3).await;
    assert!(shelf.keys("").await.is_empty());
}

#[tokio::test]
async fn what_its_author_may_not_delete_stays_and_is_reported() {
    let plane = TestPlane::start(|_| ()).await;
    let shelf = plane.shelf().await.fill(&["a", "held/b", "z"], &[expiry("", 1)]).await;
    plane.deny_deleting(&shelf.user, "data/held/*").await;
    plane.sweep_in(3).await;
    assert_eq!(shelf.keys("").await, ["held/b"]);
    let failure = plane.last_sweep(&shelf).await.failure.unwrap();
    assert_eq!(failure.message, "Deleting \"held/b\" failed: Access Denied");
}

#[tokio::test]
async fn an_object_written_again_since_the_listing_stays() {
    let plane = TestPlane::start(|_| ()).await;
    let shelf = plane.shelf().await.fill(&["a"], &[]).await;
    let scan =
        Scan { session: &shelf.session, bucket: &shelf.bucket, rules: &[], spared: &[], now: Utc::now() };
    let [mut older, mut different] = [shelf.list("").await.remove(0), shelf.list("").await.remove(0)];
    older.modified -= TimeDelta::days(9);
    different.etag = "\"0123\"".to_owned();
    for listed in [older, different] {
        assert_eq!(remove(&scan, &Item::Object(listed)).await, Ok(false));
    }
    assert_eq!(shelf.keys("").await, ["a"]);
}

#[tokio::test]
async fn a_long_sweep_goes_on_after_the_key_that_it_reached() {
    let plane = TestPlane::start(|_| ()).await;
    let shelf = plane.shelf().await.fill(&["a/1", "b/1", "b/2", "c/1"], &[]).await;
    let rules = ["a/", "b/", "c/"].map(|prefix| expiry(prefix, 1));
    let scan =
        Scan { session: &shelf.session, bucket: &shelf.bucket, rules: &rules, spared: &[], now: Utc::now() };
    let rest: Vec<_> = scan.items("b/1").map_ok(|item| item.key().to_owned()).try_collect().await.unwrap();
    assert_eq!(rest, ["b/2", "c/1"]);
}

#[tokio::test]
async fn rules_outlast_their_bucket_and_their_owner_under_the_owners_last_policy() {
    let plane = TestPlane::start(|_| ()).await;
    let deleted = plane.shelf().await.fill(&["a", "held/b"], &[expiry("", 1)]).await;
    let unmapped = plane.shelf().await.fill(&["a", "held/b"], &[expiry("", 1)]).await;
    plane.deny_deleting(&deleted.user, "data/held/*").await;
    crate::user_admin::deletion::delete(&plane, &ChangePermit::OWN_WORK, deleted.user.id).await.unwrap();
    let removal = plane.change(&ChangePermit::OWN_WORK, |_, edit| {
        edit.remove(&unmapped.bucket);
        Ok(())
    });
    removal.await.unwrap();
    plane.sweep_in(3).await;
    let sweeps = [plane.last_sweep(&deleted).await, plane.last_sweep(&unmapped).await];
    assert_eq!(sweeps.map(|sweep| sweep.objects_deleted), [1, 2]);
}

async fn round(plane: &crate::ControlPlane) -> Result<(), postern_storage::control::StoreError> {
    for duty in duties(plane).await? {
        duty.sweep_if_due(plane).await?;
    }
    Ok(())
}
