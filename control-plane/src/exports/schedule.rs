//! When an export runs: a cron line, read in a time zone.

use chrono::{DurationRound, TimeDelta};
use chrono_tz::{TZ_VARIANTS, Tz};
use croner::{
    Cron,
    parser::{CronParser, FixedTimeRule, Seconds},
};
use postern_policy::Timestamp;
use serde::{Deserialize, Serialize};

use crate::api::{Problem, Reply};

const MAX_CRON_BYTES: usize = 512;
const FIELDS: [(&str, &str); 5] = [
    ("minute", "0-59"),
    ("hour", "0-23"),
    ("day of the month", "1-31 or L"),
    ("month", "1-12 or JAN-DEC"),
    ("day of the week", "0-7 or SUN-SAT"),
];

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Schedule {
    /// `None` is on demand only.
    pub cron: Option<String>,
    pub time_zone: Tz,
}

impl Schedule {
    /// A blank line is no schedule, and a blank zone is UTC.
    pub fn parse(cron: Option<&str>, time_zone: Option<&str>, now: Timestamp) -> Reply<Self> {
        let fields: Vec<_> = cron.unwrap_or_default().split_whitespace().collect();
        let cron = Some(fields.join(" ")).filter(|line| !line.is_empty());
        if let Some(line) = cron.as_ref().filter(|line| read(line).is_none()) {
            return Err(Problem::invalid("cron", fault(line, &fields)));
        }
        let schedule = Self { cron, time_zone: zone(time_zone.unwrap_or_default().trim())? };
        if schedule.cron.is_some() && schedule.next_after(now).is_none() {
            return Err(Problem::invalid("cron", "never comes: that month has no such day"));
        }
        Ok(schedule)
    }

    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        let start = time.duration_trunc(TimeDelta::seconds(1)).ok()?.with_timezone(&self.time_zone);
        Some(read(self.cron.as_ref()?)?.find_next_occurrence(&start, false).ok()?.to_utc())
    }

    pub fn in_words(&self) -> String {
        match self.cron.as_deref().and_then(read) {
            Some(cron) => format!("{} ({})", cron.describe().trim_end_matches('.'), self.time_zone),
            None => "On demand".to_owned(),
        }
    }

    pub fn time_in_words(&self, time: Timestamp) -> String {
        time.with_timezone(&self.time_zone).format("%A %-d %B %Y at %H:%M %Z").to_string()
    }
}

/// As in Vixie cron, a named time of day comes once on the days that the clocks change.
fn read(line: &str) -> Option<Cron> {
    let parser = CronParser::builder()
        .seconds(Seconds::Disallowed)
        .sloppy_ranges(true)
        .fixed_time_rule(FixedTimeRule::NoWildcard);
    (line.len() <= MAX_CRON_BYTES && line.is_ascii()).then(|| parser.build().parse(line).ok()).flatten()
}

/// Finds the field at fault by trying each among wildcards.
fn fault(line: &str, fields: &[&str]) -> String {
    if line.len() > MAX_CRON_BYTES {
        return format!("can have at most {MAX_CRON_BYTES} characters");
    }
    let is_bad = |at: &usize| {
        let mut alone = ["*"; FIELDS.len()];
        alone[*at] = fields[*at];
        read(&alone.join(" ")).is_none()
    };
    match (0..FIELDS.len()).filter(|_| fields.len() == FIELDS.len()).find(is_bad) {
        Some(at) => {
            let ((name, values), given) = (FIELDS[at], fields[at]);
            format!("the {name} cannot be {given:?}; it takes {values}, and lists, ranges, steps and *")
        }
        None => "expected five fields (minute, hour, day of the month, month, day of the week), as in \
                 \"30 2 * * MON-FRI\", or @hourly, @daily, @weekly or @monthly"
            .to_owned(),
    }
}

fn zone(name: &str) -> Reply<Tz> {
    let name = if name.is_empty() { "UTC" } else { name };
    (TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name))).ok_or_else(|| {
        Problem::invalid("timeZone", "expected an IANA time zone, such as Europe/Berlin or UTC")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The next three times after `start`, in UTC.
    fn upcoming(cron: &str, zone: &str, start: &str) -> Vec<String> {
        let start = start.parse().unwrap();
        let schedule = Schedule::parse(Some(cron), Some(zone), start).unwrap();
        let times = std::iter::successors(Some(start), |time| schedule.next_after(*time));
        times.skip(1).take(3).map(|time| time.format("%m-%d %H:%M:%S%.f").to_string()).collect()
    }

    #[test]
    fn a_time_that_spring_skips_comes_when_the_gap_ends() {
        let times = upcoming("30 2 * * *", "Europe/Berlin", "2027-03-27T00:00:00.25Z");
        assert_eq!(times, ["03-27 01:30:00", "03-28 01:00:00", "03-29 00:30:00"]);
    }

    #[test]
    fn a_time_that_autumn_repeats_comes_once() {
        let times = upcoming("30 1 * * *", "America/New_York", "2027-11-06T00:00:00Z");
        assert_eq!(times, ["11-06 05:30:00", "11-07 05:30:00", "11-08 06:30:00"]);
        let times = upcoming("30 1,13 * * *", "America/New_York", "2027-11-07T00:00:00Z");
        assert_eq!(times, ["11-07 05:30:00", "11-07 18:30:00", "11-08 06:30:00"]);
    }

    #[test]
    fn an_hourly_schedule_keeps_its_pace_through_both_changes() {
        let spring = upcoming("0 * * * *", "Europe/Berlin", "2027-03-27T23:30:00Z");
        assert_eq!(spring, ["03-28 00:00:00", "03-28 01:00:00", "03-28 02:00:00"]);
        let autumn = upcoming("@hourly", "europe/berlin", "2027-10-30T23:30:00Z");
        assert_eq!(autumn, ["10-31 00:00:00", "10-31 01:00:00", "10-31 02:00:00"]);
    }

    #[test]
    fn a_day_without_a_midnight_still_has_its_run() {
        let times = upcoming("@daily", "America/Santiago", "2027-09-03T12:00:00Z");
        assert_eq!(times, ["09-04 04:00:00", "09-05 04:00:00", "09-06 03:00:00"]);
    }

    #[test]
    fn a_refusal_names_the_field() {
        for (cron, zone, start) in [
            ("60 * * * *", "", "cron: the minute cannot be \"60\""),
            ("*/0 * * * *", "", "cron: the minute"),
            ("0 24 * * *", "", "cron: the hour"),
            ("0 0 é * *", "", "cron: the day of the month"),
            ("0 0 1 13 *", "", "cron: the month"),
            ("0 0 * * FUN", "", "cron: the day of the week"),
            ("0 0 * *", "", "cron: expected five fields"),
            ("0 0 0 * * *", "", "cron: expected five fields"),
            ("@reboot", "", "cron: expected five fields"),
            ("0 0 30 2 *", "", "cron: never comes"),
            ("0 0 * * *", "Mars/Olympus", "timeZone: expected an IANA"),
        ] {
            let problem = Schedule::parse(Some(cron), Some(zone), Timestamp::UNIX_EPOCH).unwrap_err();
            assert!(problem.detail.starts_with(start), "{cron}: {problem}");
        }
    }

    #[test]
    fn a_schedule_and_its_times_are_put_in_words() {
        let now = "2027-07-01T00:00:00Z".parse().unwrap();
        let schedule = Schedule::parse(Some(" 0  9 * * mon\r\n"), Some("Europe/Berlin "), now).unwrap();
        assert_eq!(schedule.in_words(), "At 09:00, on Monday (Europe/Berlin)");
        let next = schedule.next_after(now).unwrap();
        assert_eq!(schedule.time_in_words(next), "Monday 5 July 2027 at 09:00 CEST");
    }
}
