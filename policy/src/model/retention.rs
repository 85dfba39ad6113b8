use chrono::{NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::{Audience, Bucket, KeyFragment, Timestamp, User};

const MAX_RULES: usize = 1000;
const MAX_ID_CHARACTERS: usize = 255;

/// Deletes what is under a prefix once it is old enough.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RetentionRule {
    pub id: String,
    pub prefix: String,
    pub enabled: bool,
    pub expire_after_days: Option<u32>,
    pub abort_uploads_after_days: Option<u32>,
    /// The prefix came outside a `Filter`, and clients expect it back the same way.
    pub bare_prefix: bool,
}

/// What is wrong with a list of rules.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleError {
    pub index: usize,
    /// As the stored form spells it.
    pub field: &'static str,
    pub reason: String,
}

impl RetentionRule {
    pub const MAX_DAYS: u32 = 36_500;

    /// Checks the rules, and names those that have no id.
    pub fn check_all(rules: &mut [Self]) -> Result<(), RuleError> {
        for index in 0..rules.len() {
            if index == MAX_RULES {
                return Err(RuleError { index, field: "id", reason: "a bucket can have 1,000 rules".into() });
            }
            if rules[index].id.is_empty() {
                let mut names = (index + 1..).map(|number| format!("rule-{number}"));
                let free = names.find(|name| rules.iter().all(|rule| rule.id != *name));
                rules[index].id = free.unwrap_or_default();
            }
            let (rule, earlier) = (&rules[index], &rules[..index]);
            rule.check(earlier).map_err(|(field, reason)| RuleError { index, field, reason })?;
        }
        Ok(())
    }

    fn check(&self, earlier: &[Self]) -> Result<(), (&'static str, String)> {
        if self.id.chars().count() > MAX_ID_CHARACTERS {
            return Err(("id", format!("an id can have at most {MAX_ID_CHARACTERS} characters")));
        }
        if earlier.iter().any(|other| other.id == self.id) {
            return Err(("id", "another rule has the same id".into()));
        }
        KeyFragment::parse(self.prefix.as_str()).map_err(|error| ("prefix", error.to_string()))?;
        let ages = [
            ("expireAfterDays", self.expire_after_days),
            ("abortUploadsAfterDays", self.abort_uploads_after_days),
        ];
        if ages.iter().all(|(_, days)| days.is_none()) {
            return Err((ages[0].0, "a rule must expire objects, abort uploads, or both".into()));
        }
        let is_bad = |days: u32| !(1..=Self::MAX_DAYS).contains(&days);
        match ages.iter().find(|(_, days)| days.is_some_and(is_bad)) {
            Some((field, _)) => Err((field, format!("the days must be from 1 to {}", Self::MAX_DAYS))),
            None => Ok(()),
        }
    }

    /// As on S3: the days are added, and the result is rounded up to a midnight in UTC.
    pub fn due_at(since: Timestamp, days: u32) -> Option<Timestamp> {
        let midnight = since.date_naive().and_time(NaiveTime::MIN).and_utc();
        midnight.checked_add_signed(TimeDelta::days(i64::from(days) + 1))
    }
}

impl Bucket {
    /// Those who see the same objects in this bucket as `user` does.
    pub fn sharers_with(&self, user: &User) -> Audience {
        match self.audience {
            _ if self.prefix.names_user() => Audience::User(user.id),
            Audience::Everyone if self.prefix.names_tenant() => Audience::Tenant(user.tenant_id),
            audience => audience,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(id: &str, days: u32) -> RetentionRule {
        RetentionRule { id: id.to_owned(), expire_after_days: Some(days), ..RetentionRule::default() }
    }

    #[test]
    fn an_object_is_due_at_the_midnight_after_its_last_day() {
        let due = RetentionRule::due_at("2014-01-15T10:30:00Z".parse().unwrap(), 3);
        assert_eq!(due, "2014-01-19T00:00:00Z".parse().ok());
    }

    #[test]
    fn a_rule_without_an_id_gets_a_free_one() {
        let mut rules = [rule("", 1), rule("rule-1", 1), rule("", 1)];
        RetentionRule::check_all(&mut rules).unwrap();
        assert_eq!(rules.map(|rule| rule.id), ["rule-2", "rule-1", "rule-3"]);
    }

    #[test]
    fn a_refusal_names_the_rule_and_its_field() {
        for (second, field) in [
            (rule("first", 1), "id"),
            (rule(&"x".repeat(256), 1), "id"),
            (rule("b", 0), "expireAfterDays"),
            (RetentionRule::default(), "expireAfterDays"),
            (
                RetentionRule { abort_uploads_after_days: Some(36_501), ..rule("b", 1) },
                "abortUploadsAfterDays",
            ),
            (RetentionRule { prefix: "../".to_owned(), ..rule("b", 1) }, "prefix"),
        ] {
            let error = RetentionRule::check_all(&mut [rule("first", 1), second]).unwrap_err();
            assert_eq!((error.index, error.field), (1, field));
        }
    }
}
