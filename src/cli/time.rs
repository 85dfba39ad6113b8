//! Times as people type them.

use chrono::{DateTime, NaiveDate, NaiveTime, SecondsFormat, TimeDelta, Utc};

/// A date, a time, or a span from now such as `30d`.
pub fn ahead(text: &str) -> Result<String, &'static str> {
    parse(text, 1)
}

/// A date, a time, or a span before now such as `2h`. A date stays one: the API knows which end is meant.
pub fn ago(text: &str) -> Result<String, &'static str> {
    text.trim().parse::<NaiveDate>().map(|date| date.to_string()).or_else(|_| parse(text, -1))
}

fn parse(text: &str, direction: i32) -> Result<String, &'static str> {
    let text = text.trim();
    (text.parse::<DateTime<Utc>>().ok())
        .or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN).and_utc()))
        .or_else(|| Utc::now().checked_add_signed(span(text)?.checked_mul(direction)?))
        .map(|time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
        .ok_or("expected a date (2030-01-31), a time (2030-01-31T12:00:00Z) or a span (90s, 15m, 12h, 30d)")
}

fn span(text: &str) -> Option<TimeDelta> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let (count, seconds) =
        units.into_iter().find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, seconds)))?;
    TimeDelta::try_seconds(i64::from(count.parse::<u32>().ok()?) * seconds)
}
