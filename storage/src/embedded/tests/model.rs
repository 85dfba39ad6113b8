//! Random histories, compared with a map.

use std::collections::{BTreeMap, BTreeSet};

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::{Answer, Fixture, encode};

#[derive(Clone, Debug)]
enum Step {
    Put(String, Vec<u8>),
    PutIfAbsent(String, Vec<u8>),
    Multipart(String, Vec<u8>),
    Copy(String, String),
    Delete(String),
    Reopen,
}

#[derive(Clone, Debug)]
struct Query {
    prefix: String,
    delimiter: String,
    after: String,
    limit: usize,
}

type Model = BTreeMap<String, Vec<u8>>;

fn step() -> impl Strategy<Value = Step> {
    let (key, body) = (|| "[ab/]{1,3}|[ab/é%+ \u{0}\u{10ffff}]{1,4}", || vec(any::<u8>(), 0..4));
    prop_oneof![
        8 => (key(), body()).prop_map(|(key, body)| Step::Put(key, body)),
        2 => (key(), body()).prop_map(|(key, body)| Step::PutIfAbsent(key, body)),
        2 => (key(), body()).prop_map(|(key, body)| Step::Multipart(key, body)),
        4 => ("[ab/]", key()).prop_map(|(from, to)| Step::Copy(from, to)),
        4 => key().prop_map(Step::Delete),
        1 => Just(Step::Reopen),
    ]
}

fn query() -> impl Strategy<Value = Query> {
    ("[ab/]{0,2}", "|/|a|é|b/", "|[ab/]{1,3}", 1..5usize)
        .prop_map(|(prefix, delimiter, after, limit)| Query { prefix, delimiter, after, limit })
}

async fn apply(store: Fixture, model: &mut Model, step: Step) -> Fixture {
    match step {
        Step::Put(key, body) => {
            store.put(&encode(&key), &body).await;
            model.insert(key, body);
        }
        Step::PutIfAbsent(key, body) => {
            let answer = store.send("PUT", &encode(&key), &[("if-none-match", "*")], &body).await;
            assert_eq!(answer.status, if model.contains_key(&key) { 412 } else { 200 });
            model.entry(key).or_insert(body);
        }
        Step::Multipart(key, body) => {
            let (target, manifest) = store.upload_parts(&encode(&key), &[], &[&body]).await;
            store.send("POST", &target, &[], manifest).await.ok();
            model.insert(key, body);
        }
        Step::Copy(from, to) => {
            let source = format!("/postern/{}", encode(&from));
            let headers = [("x-amz-copy-source", source.as_str()), ("x-amz-metadata-directive", "REPLACE")];
            let answer = store.ask("PUT", &encode(&to), &headers).await;
            assert_eq!(answer.status, if model.contains_key(&from) { 200 } else { 404 });
            model.extend(model.get(&from).map(|body| (to, body.clone())));
        }
        Step::Delete(key) => {
            store.ask("DELETE", &encode(&key), &[]).await.ok();
            model.remove(&key);
        }
        Step::Reopen => return Fixture::at(store.close()),
    }
    store
}

fn expected(model: &Model, Query { prefix, delimiter, after, .. }: &Query) -> Vec<String> {
    let names = model.keys().filter_map(|key| key.strip_prefix(prefix)).map(|rest| {
        match rest.split_once(delimiter).filter(|_| !delimiter.is_empty()) {
            Some((folder, _)) => format!("{prefix}{folder}{delimiter}"),
            None => format!("{prefix}{rest}"),
        }
    });
    names.filter(|name| name > after).collect::<BTreeSet<_>>().into_iter().collect()
}

fn names_in(page: &Answer) -> Vec<String> {
    let folders = page
        .all("CommonPrefixes")
        .into_iter()
        .map(|xml| xml.replace("<Prefix>", "").replace("</Prefix>", ""));
    let mut names: Vec<_> = page.all("Key").into_iter().chain(folders).collect();
    names.sort();
    names
}

/// `kind` has the query's start, the parameter that resumes it, and the element with that parameter's value.
async fn listed(store: &Fixture, query: &Query, kind: [&str; 4]) -> Vec<String> {
    let ([listing, start, resume, next], Query { prefix, delimiter, after, limit }) = (kind, query);
    let (mut names, mut position) = (Vec::new(), format!("{start}={}", encode(after)));
    let (prefix, delimiter) = (encode(prefix), encode(delimiter));
    loop {
        let target = format!(
            "?{listing}encoding-type=url&prefix={prefix}&delimiter={delimiter}&max-keys={limit}&{position}"
        );
        let page = store.get(&target).await.ok();
        names.extend(names_in(&page));
        if page.text("IsTruncated") == "false" {
            return names;
        }
        assert_eq!(names_in(&page).len(), *limit);
        position = format!("{resume}={}", encode(&page.text(next)));
    }
}

async fn check(steps: Vec<Step>, queries: Vec<Query>) {
    let (mut store, mut model) = (Fixture::new(), Model::new());
    for step in steps {
        store = apply(store, &mut model, step).await;
    }
    for (key, body) in &model {
        assert_eq!(store.get(&encode(key)).await.ok().body, body);
    }
    let kinds = [
        ["", "marker", "marker", "NextMarker"],
        ["list-type=2&", "start-after", "continuation-token", "NextContinuationToken"],
        ["versions&", "key-marker", "key-marker", "NextKeyMarker"],
    ];
    for (query, kind) in queries.iter().zip(kinds.into_iter().cycle()) {
        assert_eq!(listed(&store, query, kind).await, expected(&model, query), "{query:?} {kind:?}");
    }
    store.settles_at(model.values().filter(|body| !body.is_empty()).count()).await;
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..ProptestConfig::default()
    })]

    #[test]
    fn objects_listings_and_files_follow_the_model(steps in vec(step(), 10..40), queries in vec(query(), 45)) {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(check(steps, queries));
    }
}
