//! A statement's conditions.

use std::{cmp::Ordering, net::IpAddr, sync::Arc};

use chrono::{DateTime, NaiveDate, NaiveTime};
use ipnet::IpNet;

use super::{
    context::{ConditionKey, Context, Value},
    json::{Node, Notices, PolicyError},
    pattern::{Pattern, Variables},
    truth::Truth,
};

/// One operator on one key. It holds if any value matches or, when negated, if none does.
pub(super) struct Condition {
    /// Such as `StringLike s3:prefix`.
    pub(super) label: Arc<str>,
    key: ConditionKey,
    test: Test,
    negated: bool,
    /// Whether it holds for a request without the key.
    if_absent: bool,
}

enum Test {
    Text(Vec<Pattern>),
    /// The patterns are in lower case.
    TextIgnoringCase(Vec<Pattern>),
    Compare(Comparison, Vec<f64>),
    Bool(Vec<bool>),
    Address(Vec<IpNet>),
    Null(Vec<bool>),
}

/// Takes the order of the request's value to the policy's.
type Comparison = fn(Ordering) -> bool;

#[derive(Clone, Copy)]
enum Operator {
    StringEquals,
    StringEqualsIgnoreCase,
    StringLike,
    ArnLike,
    BinaryEquals,
    Numeric(Comparison),
    Date(Comparison),
    Bool,
    IpAddress,
    Null,
}

pub(super) fn compile(block: &Node<'_>, notices: &mut Notices) -> Result<Vec<Condition>, PolicyError> {
    let mut conditions = Vec::new();
    for (name, keys) in block.members()? {
        let (operator, negated, if_absent) = Operator::qualified(&name)
            .ok_or_else(|| keys.error(format!("the condition operator {name:?} is not supported")))?;
        let members = keys.members()?;
        if members.is_empty() {
            return Err(keys.error("the operator has no condition key"));
        }
        for (key_name, values) in members {
            let key = ConditionKey::named(&key_name)
                .map_err(|problem| values.error(format!("the condition key {key_name:?} {problem}")))?;
            if let Some(fitting) = operator.misfit(key) {
                return Err(values.error(format!("{key_name} needs {fitting} operator")));
            }
            let (label, test) =
                (format!("{name} {}", key_name.escape_debug()).into(), operator.test(&values)?);
            let condition = Condition { label, key, test, negated, if_absent };
            let unknown_key = (key == ConditionKey::Unknown).then_some(key_name.as_str());
            (unknown_key.or_else(|| condition.patterns().iter().find_map(Pattern::unknown_variable)))
                .inspect(|unknown| notices.add_unknown(&values, unknown));
            if matches!(key, ConditionKey::Header(_)) {
                notices.add(&values, format!("a multipart upload's parts and completion have no {key_name}"));
            }
            conditions.push(condition);
        }
    }
    Ok(conditions)
}

impl Condition {
    pub(super) fn holds(&self, context: &Context<'_>) -> Truth {
        match (&self.test, context.value(self.key)) {
            (_, Some(Value::Unknown)) => Truth::Unknown,
            (Test::Null(expected), value) => expected.contains(&value.is_none()).into(),
            (_, None) => self.if_absent.into(),
            (test, Some(value)) => test.matches(&value, context.variables).negated_if(self.negated),
        }
    }

    pub(super) fn patterns(&self) -> &[Pattern] {
        match &self.test {
            Test::Text(patterns) | Test::TextIgnoringCase(patterns) => patterns,
            _ => &[],
        }
    }
}

impl Test {
    fn matches(&self, value: &Value<'_>, variables: Variables) -> Truth {
        let any = |patterns: &[Pattern], text: &str| {
            Truth::any(patterns.iter().map(|one| one.test(text, variables)))
        };
        match (self, value) {
            (Self::Text(patterns), Value::Text(text)) => any(patterns, text),
            (Self::TextIgnoringCase(patterns), Value::Text(text)) => any(patterns, &lower_case(text)),
            (Self::Compare(accepts, bounds), Value::Number(number)) => {
                bounds.iter().any(|bound| number.partial_cmp(bound).is_some_and(accepts)).into()
            }
            (Self::Bool(expected), Value::Bool(actual)) => expected.contains(actual).into(),
            (Self::Address(networks), Value::Address(address)) => {
                networks.iter().any(|network| network.contains(address)).into()
            }
            // Compiling refuses an operator on a key of another type.
            _ => Truth::Unknown,
        }
    }
}

impl Operator {
    /// The operator, whether it is negated, and whether it holds for a request without the key.
    /// No key that has a value here has several, so a set operator decides only the last of these.
    fn qualified(name: &str) -> Option<(Self, bool, bool)> {
        let (set, single) = name.split_once(':').map_or((None, name), |(set, single)| (Some(set), single));
        let plain = single.strip_suffix("IfExists");
        let (operator, negated) = Self::named(plain.unwrap_or(single))?;
        let if_absent = match set {
            _ if matches!(operator, Self::Null) && name != "Null" => return None,
            None => plain.is_some() || negated,
            Some("ForAllValues") => true,
            Some("ForAnyValue") => plain.is_some(),
            Some(_) => return None,
        };
        Some((operator, negated, if_absent))
    }

    /// The operator, and whether it is negated.
    fn named(name: &str) -> Option<(Self, bool)> {
        if let Some(relation) = name.strip_prefix("Numeric") {
            return comparison(relation).map(|(accepts, negated)| (Self::Numeric(accepts), negated));
        }
        if let Some(relation) = name.strip_prefix("Date") {
            return comparison(relation).map(|(accepts, negated)| (Self::Date(accepts), negated));
        }
        let operator = match name {
            "StringEquals" | "StringNotEquals" => Self::StringEquals,
            "StringEqualsIgnoreCase" | "StringNotEqualsIgnoreCase" => Self::StringEqualsIgnoreCase,
            "StringLike" | "StringNotLike" => Self::StringLike,
            "ArnEquals" | "ArnNotEquals" | "ArnLike" | "ArnNotLike" => Self::ArnLike,
            "BinaryEquals" => Self::BinaryEquals,
            "Bool" => Self::Bool,
            "IpAddress" | "NotIpAddress" => Self::IpAddress,
            "Null" => Self::Null,
            _ => return None,
        };
        Some((operator, name.contains("Not")))
    }

    /// The kind of operator that the key needs, if this is not of that kind.
    fn misfit(self, key: ConditionKey) -> Option<&'static str> {
        use ConditionKey as Key;
        let on_text = matches!(self, Self::StringEquals | Self::StringEqualsIgnoreCase | Self::StringLike);
        let (fits, fitting) = match key {
            Key::Unknown => return None,
            Key::Prefix | Key::Delimiter | Key::UserId | Key::TenantId => (on_text, "a String"),
            Key::Header(_) => (on_text || matches!(self, Self::ArnLike), "a String or Arn"),
            Key::MaxKeys => (matches!(self, Self::Numeric(_)), "a Numeric"),
            Key::SourceIp => (matches!(self, Self::IpAddress), "an IpAddress"),
            Key::SecureTransport => (matches!(self, Self::Bool), "the Bool"),
            Key::CurrentTime | Key::TokenIssueTime => (matches!(self, Self::Date(_)), "a Date"),
            Key::EpochTime => (matches!(self, Self::Date(_) | Self::Numeric(_)), "a Date or Numeric"),
        };
        (!fits && !matches!(self, Self::Null)).then_some(fitting)
    }

    fn test(self, values: &Node<'_>) -> Result<Test, PolicyError> {
        Ok(match self {
            Self::StringEquals | Self::BinaryEquals => Test::Text(read(values, Pattern::exact)?),
            Self::StringEqualsIgnoreCase => {
                Test::TextIgnoringCase(read(values, |text| Pattern::exact(&lower_case(text)))?)
            }
            Self::StringLike | Self::ArnLike => Test::Text(read(values, Pattern::with_wildcards)?),
            Self::Numeric(accepts) => Test::Compare(accepts, read(values, number)?),
            Self::Date(accepts) => Test::Compare(accepts, read(values, time)?),
            Self::Bool => Test::Bool(read(values, boolean)?),
            Self::IpAddress => Test::Address(read(values, network)?),
            Self::Null => Test::Null(read(values, boolean)?),
        })
    }
}

fn comparison(relation: &str) -> Option<(Comparison, bool)> {
    let accepts = match relation {
        "Equals" | "NotEquals" => Ordering::is_eq,
        "LessThan" => Ordering::is_lt,
        "LessThanEquals" => Ordering::is_le,
        "GreaterThan" => Ordering::is_gt,
        "GreaterThanEquals" => Ordering::is_ge,
        _ => return None,
    };
    Some((accepts, relation == "NotEquals"))
}

fn read<T>(values: &Node<'_>, parse: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, PolicyError> {
    values.each(|value| parse(&value.scalar()?).map_err(|message| value.error(message)))
}

/// Character by character, so that a letter folds the same whatever stands beside it.
fn lower_case(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).collect()
}

fn number(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| format!("{text:?} is not a number"))
}

fn time(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let to_the_minute = || DateTime::parse_from_str(&text.replace('Z', "+00:00"), "%Y-%m-%dT%H:%M%:z");
    let day = || text.parse::<NaiveDate>().map(|day| day.and_time(NaiveTime::MIN).and_utc().fixed_offset());
    let written = DateTime::parse_from_rfc3339(text).or_else(|_| to_the_minute()).or_else(|_| day());
    // Four digits would be a year to ISO 8601 and an hour of 1970 to the epoch.
    let epoch = || text.parse::<u64>().ok().filter(|_| text.len() > 4).map(|seconds| seconds as f64);
    (written.ok().map(|time| time.timestamp_millis() as f64 / 1000.0).or_else(epoch))
        .ok_or_else(|| format!("{text:?} is not a time such as 2030-01-31T12:00:00Z"))
}

fn boolean(text: &str) -> Result<bool, String> {
    text.trim().to_ascii_lowercase().parse().map_err(|_| format!("{text:?} is neither true nor false"))
}

fn network(text: &str) -> Result<IpNet, String> {
    let text = text.trim();
    (text.parse().or_else(|_| text.parse::<IpAddr>().map(|address| address.to_canonical().into())))
        .map_err(|_| format!("{text:?} is not an address or a range such as 203.0.113.0/24"))
}
