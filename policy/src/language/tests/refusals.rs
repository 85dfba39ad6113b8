//! What is not supported is refused, with its position.

use proptest::prelude::*;
use serde_json::json;

use super::*;

const SAMPLE: &str = r#"{"Version": "2012-10-17", "Statement": [{"Sid": "é", "Effect": "Allow",
  "Action": ["s3:Get*"], "Resource": "arn:aws:s3:::data/${aws:userid}/?*",
  "Condition": {"IpAddress": {"aws:SourceIp": "10.0.0.0/8"}, "DateLessThan": {"aws:CurrentTime": "2031-01-01"}}}]}"#;

#[test]
fn an_unsupported_element_is_refused_with_its_path() {
    let condition = |operator: &str, key: &str, value: Value| ("Condition", json!({operator: {key: value}}));
    for ((element, value), path, words) in [
        (("Effect", json!("allow")), "Effect", "\"Allow\" or \"Deny\""),
        (("Principal", json!("*")), "Principal", "names no principal"),
        (("Actions", json!("*")), "Actions", "not supported"),
        (("NotAction", json!("s3:GetObject")), "NotAction", "both"),
        (("Action", json!([])), "Action", "empty"),
        (("Action", json!(["s3:GetObject", "s3:GetObjects"])), "Action[1]", "did you mean s3:GetObject?"),
        (("Action", json!("s4:DeleteObject")), "Action", "did you mean s3:DeleteObject?"),
        (("Action", json!("s3api:PutObject")), "Action", "did you mean s3:PutObject?"),
        (("Action", json!("GetObject")), "Action", "did you mean s3:GetObject?"),
        (("Action", json!("st:AssumeRole")), "Action", "did you mean sts:AssumeRole?"),
        (("Action", json!("s3:PutBucketPolcy")), "Action", "did you mean s3:PutBucketPolicy?"),
        (("Action", json!("ec2:")), "Action", "not supported"),
        (("Action", json!("*Object")), "Action", "not supported"),
        (("Action", json!("s3:ListObjects")), "Action", "s3:ListBucket covers"),
        (("Action", json!([7])), "Action[0]", "expected a string"),
        (("Resource", json!("data/*")), "Resource", "arn:aws:s3:::bucket"),
        (("Resource", json!("arn:aws:s3:::data/${aws:usernam}")), "Resource", "did you mean aws:username?"),
        (("Resource", json!("arn:aws:s3::data/*")), "Resource", "arn:aws:s3:::bucket"),
        (("Resource", json!("arn:aws:s4:::data/*")), "Resource", "arn:aws:s3:::bucket"),
        (("Resource", json!("arn:asw:s3:::data/*")), "Resource", "arn:aws:s3:::bucket"),
        (("Resource", json!("arn:aws:s3:eu-west-1:1:data/*")), "Resource", "arn:aws:s3:::bucket"),
        (("Principal", json!({"AWS": "*"})), "Principal", "names no principal"),
        (condition("IpAddress", "aws:SourcIp", json!("::1")), "aws:SourcIp", "did you mean aws:SourceIp?"),
        (("Resource", json!("arn:aws:s3:::data/${aws:userid")), "Resource", "closing"),
        (("Condition", json!({"Bool": {}})), "Condition.Bool", "no condition key"),
        (condition("ArnLike", "aws:userid", json!("a")), "ArnLike.aws:userid", "a String operator"),
        (condition("NullIfExists", "s3:prefix", json!(true)), "Condition.NullIfExists", "operator"),
        (condition("ForAny:StringLike", "s3:prefix", json!("a")), "ForAny:StringLike", "operator"),
        (condition("StringLike", "aws:Referer", json!("a")), "StringLike.aws:Referer", "condition key"),
        (condition("StringLike", "aws:SourceIp", json!("10.*")), "aws:SourceIp", "an IpAddress operator"),
        (condition("StringLike", "s3:prefix", json!(null)), "s3:prefix", "expected a string"),
        (condition("IpAddress", "aws:SourceIp", json!(["::1", "10.0.0.0/33"])), "aws:SourceIp[1]", "range"),
        (condition("DateLessThan", "aws:CurrentTime", json!("2030")), "aws:CurrentTime", "not a time"),
        (condition("NumericEquals", "aws:EpochTime", json!("NaN")), "aws:EpochTime", "not a number"),
        (condition("Bool", "aws:SecureTransport", json!("yes")), "aws:SecureTransport", "neither"),
    ] {
        let valid = json!({"Effect": "Allow", "Action": "*", "Resource": "*"});
        let mut broken = valid.clone();
        broken[element] = value;
        let error = Policy::parse(&json!({"Statement": [valid, broken]}).to_string()).unwrap_err();
        assert!(error.path.starts_with("Statement[1].") && error.path.ends_with(path), "{error}");
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn a_refusal_points_at_the_line_and_column() {
    for (from, to, expected) in [
        ("s3:Get*", "s3:Got*", "Statement[0].Action[0] (line 2, column 14): "),
        ("\"Allow\"", "\"Permit\"", "Statement[0].Effect (line 1, column 64): "),
        ("\"Sid\"", "\"Effect\"", "Statement[0].Effect (line 1, column 67): this name appears twice"),
        ("\"Allow\",", "\"Allow\",,", "line 1, column 72: not JSON"),
        ("2012", "2013", "Version (line 1, column 13): "),
        ("2012", "2008", "Statement[0] (line 1, column 41): variables need"),
        (" \"Effect\": \"Allow\",", "", "Statement[0] (line 1, column 41): a statement needs an Effect"),
        ("?", &"?".repeat(65), "line 1, column 1: a policy can have at most 64 ?"),
        ("data", &"d".repeat(MAX_POLICY_BYTES), "line 1, column 1: a policy can have at most 20480 bytes"),
    ] {
        let error = Policy::parse(&SAMPLE.replace(from, to)).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_policy_as_an_editor_saves_it_compiles_and_reads_back_unchanged() {
    let saved = Policy::parse(&format!("\u{feff} {}\r\n", SAMPLE.replace('\n', "\r\n"))).unwrap();
    let stored = serde_json::to_string(&saved).unwrap();
    assert_eq!(serde_json::from_str::<Policy>(&stored).unwrap(), saved);
}

proptest! {
    #![proptest_config(seeded(2048))]

    #[test]
    fn a_damaged_policy_compiles_or_is_refused_within_its_text(
        at in 0..SAMPLE.chars().count(),
        cut in 0..6usize,
        insert in "[\\[\\]{}\",:$*?\\\\é0\n]{0,3}",
    ) {
        let text: String = SAMPLE.chars().take(at).chain(insert.chars()).chain(SAMPLE.chars().skip(at + cut)).collect();
        if let Err(error) = Policy::parse(&text) {
            prop_assert!((1..=text.split('\n').count()).contains(&error.line), "{error}");
        }
    }
}
