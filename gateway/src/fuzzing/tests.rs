//! Runs each entry point on its seeds, and on the same seeded edits of them in every run.

use std::{fs, path::Path};

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::TestRunner};

use crate::seeded;

const CASES: u32 = 1000;
const WORDS: [&str; 20] = [
    "",
    "\r\n",
    "\n",
    "\0",
    "%",
    "%2F",
    "&",
    "=",
    ";",
    ",",
    "/",
    "../",
    "\"",
    "*",
    "${",
    "<",
    "]]>",
    "&#x0;",
    "ffffffffffffffff",
    "é",
];

#[derive(Clone, Debug)]
enum Patch {
    Word(&'static str),
    Byte(u8),
    /// Another stretch of the same input.
    Stretch(Index, usize),
}

/// Where, how many bytes go, and what comes in their place.
fn any_edit() -> impl Strategy<Value = (Index, usize, Patch)> {
    let patch = prop_oneof![
        prop::sample::select(&WORDS[..]).prop_map(Patch::Word),
        any::<u8>().prop_map(Patch::Byte),
        (any::<Index>(), 1..80usize).prop_map(|(at, length)| Patch::Stretch(at, length)),
    ];
    (any::<Index>(), prop_oneof![Just(0), Just(1), 2..40usize], patch)
}

fn edited(mut input: Vec<u8>, (at, removed, patch): (Index, usize, Patch)) -> Vec<u8> {
    let stretch = |at: Index, length| {
        let start = at.index(input.len() + 1);
        start..input.len().min(start + length)
    };
    let insert = match patch {
        Patch::Word(word) => word.into(),
        Patch::Byte(byte) => vec![byte],
        Patch::Stretch(from, length) => input[stretch(from, length)].to_vec(),
    };
    let range = stretch(at, removed);
    input.splice(range, insert);
    input
}

fn survives_edits(name: &str, entry: fn(&[u8]) -> bool) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds").join(name);
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    let seeds: Vec<_> = paths.iter().map(|path| fs::read(path).unwrap()).collect();
    for (path, seed) in paths.iter().zip(&seeds) {
        assert!(entry(seed), "{} is refused", path.display());
    }
    let inputs = (prop::sample::select(seeds), vec(any_edit(), 1..4))
        .prop_map(|(seed, edits)| edits.into_iter().fold(seed, edited));
    let check = |input: Vec<u8>| {
        entry(&input);
        Ok(())
    };
    TestRunner::new(seeded(CASES)).run(&inputs, check).unwrap();
}

macro_rules! properties {
    ($($test:ident: $entry:ident,)*) => {
        $(#[test]
        fn $test() {
            survives_edits(stringify!($entry), super::$entry);
        })*
    };
}

properties! {
    no_edit_stretches_a_signature_to_another_request: authorization,
    no_edit_changes_a_chunked_upload_unnoticed: aws_chunked,
    no_edit_takes_a_form_past_its_policy: form,
    a_form_policy_expires_and_covers_every_field: form_policy,
    an_access_policy_decides_as_it_explains_and_as_it_is_stored: access_policy,
    a_token_opens_only_unchanged_and_in_its_place: tokens,
    xml_reads_back_as_it_was_read: xml,
}
