//! The stretch of time that a question about usage covers.

use chrono::{Datelike, DurationRound, NaiveDate, NaiveTime, TimeDelta, Utc};
use postern_gateway::limits::{Counts, TrafficDay};
use postern_policy::Timestamp;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::api::{Problem, Reply};

pub const HOUR: TimeDelta = TimeDelta::hours(1);
pub const DAY: TimeDelta = TimeDelta::days(1);
pub const MONTH: TimeDelta = TimeDelta::days(30);
const LONGEST: TimeDelta = TimeDelta::days(400);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Period {
    /// The first day, in UTC, or a time in the first hour.
    from: Option<String>,
    /// The last day, or a time in the last hour. Now, by default.
    to: Option<String>,
}

/// Whole hours, from `start` up to but not including `end`.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Period {
    /// Without `from`, the span is `length` long, and starts with a day if that is more than one.
    pub fn span(&self, length: TimeDelta) -> Reply<Span> {
        let end = match &self.to {
            Some(text) => bound("to", text).map(|(start, unit)| start + unit)?,
            None => floor(Utc::now(), HOUR) + HOUR,
        };
        let start = match &self.from {
            Some(text) => bound("from", text)?.0,
            None if length > DAY => floor(end - HOUR, DAY) + DAY - length,
            None => end - length,
        };
        if start >= end || end - start > LONGEST {
            return Err(Problem::invalid("from", "must be before `to`, by at most 400 days"));
        }
        Ok(Span { start, end })
    }
}

impl Span {
    pub fn days(self) -> impl Iterator<Item = NaiveDate> {
        self.steps(DAY).map(|start| start.date_naive())
    }

    /// The start of each hour or day that the span touches.
    pub fn steps(self, unit: TimeDelta) -> impl Iterator<Item = Timestamp> {
        std::iter::successors(Some(floor(self.start, unit)), move |time| Some(*time + unit))
            .take_while(move |time| *time < self.end)
    }

    pub fn hours(self, day: &TrafficDay) -> impl Iterator<Item = (Timestamp, Counts)> {
        day.hours().filter(move |(time, _)| (self.start..self.end).contains(time))
    }

    pub fn sum(self, day: &TrafficDay) -> Counts {
        let mut sum = Counts::default();
        self.hours(day).for_each(|(_, counts)| sum += counts);
        sum
    }
}

pub fn floor(time: Timestamp, unit: TimeDelta) -> Timestamp {
    time.duration_trunc(unit).unwrap_or(time)
}

/// The start and the length of the day or hour that `text` names.
fn bound(field: &str, text: &str) -> Reply<(Timestamp, TimeDelta)> {
    let day = text.trim().parse::<NaiveDate>().map(|day| (day.and_time(NaiveTime::MIN).and_utc(), DAY));
    (day.or_else(|_| text.trim().parse().map(|time| (floor(time, HOUR), HOUR))).ok())
        .filter(|(start, _)| (2000..2200).contains(&start.year()))
        .ok_or_else(|| Problem::invalid(field, "expected a date such as 2030-01-31, or a time"))
}
