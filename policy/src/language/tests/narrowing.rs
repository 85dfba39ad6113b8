//! A further policy can only take access away.

use std::cell::Cell;

use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::TestRunner};
use serde_json::json;

use super::*;

fn statement() -> impl Strategy<Value = Value> {
    let conditions = vec![
        json!({}),
        json!({}),
        json!({"Bool": {"aws:SecureTransport": true}}),
        json!({"StringNotLike": {"s3:prefix": "a*"}}),
        json!({"StringEqualsIfExists": {"s3:prefix": "b"}}),
    ];
    (
        select(vec!["Allow", "Allow", "Allow", "Deny"]),
        select(vec!["Action", "Action", "NotAction"]),
        vec(select(vec!["*", "s3:Get*", "s3:*Object", "s3:ListBucket", "s3:PutObject"]), 1..3),
        select(vec!["Resource", "Resource", "NotResource"]),
        vec("arn:aws:s3:::(\\*|data|data/[ab*?]{0,2}\\*)", 1..3),
        select(conditions),
    )
        .prop_map(|(effect, action, actions, resource, resources, condition)| {
            json!({"Effect": effect, action: actions, resource: resources, "Condition": condition})
        })
}

fn any_policy() -> impl Strategy<Value = Policy> {
    vec(statement(), 1..4).prop_map(|statements| policy(statements.into()))
}

#[test]
fn adding_a_policy_never_widens_access() {
    let actions = vec![Action::GetObject, Action::PutObject, Action::DeleteObject, Action::ListBucket];
    let request = (select(actions), "data(/[ab]{1,3})?", option::of("[ab]{0,2}"), any::<bool>());
    let held = proptest::array::uniform4(option::weighted(0.4, any_policy()));
    // How often access stayed denied, was taken away, and stayed allowed.
    let seen = [Cell::new(0), Cell::new(0), Cell::new(0)];
    let cases = (held, 0..4usize, any_policy(), vec(request, 8));
    let outcome = TestRunner::new(seeded(512)).run(&cases, |(mut held, place, added, requests)| {
        held[place] = None;
        let (before, alone) = (principal(held.clone()), holding(added.clone()));
        held[place] = Some(added);
        let after = principal(held);
        for (action, path, prefix, secure) in requests {
            let ask =
                Ask { prefix: prefix.as_deref(), origin: Origin { address: None, secure }, ..ask(action) };
            let [before, alone, after] = [&before, &alone, &after].map(|who| decide(who, &path, ask).is_ok());
            prop_assert_eq!(after, before && alone);
            seen[usize::from(before) + usize::from(after)].update(|count| count + 1);
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(seen.iter().all(|count| count.get() > 200), "{seen:?}");
}
