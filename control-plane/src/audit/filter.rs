//! Query parameters that choose audit records.

use std::{fmt::Display, str::FromStr};

use chrono::{Days, NaiveDate, NaiveTime};
use postern_policy::{TenantId, Timestamp};
use postern_storage::audit::Filter;
use serde::Deserialize;
use utoipa::IntoParams;

use super::schemas::{OperationSchema, OutcomeSchema};
use crate::{ControlPlane, api::Problem};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Whose {
    /// Who acted: a user's id, or the email of one who still exists.
    user: Option<String>,
    #[param(value_type = Option<Uuid>)]
    tenant: Option<TenantId>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct Activity {
    /// The name that clients use.
    bucket: Option<String>,
    #[param(value_type = Option<OperationSchema>)]
    operation: Option<String>,
    /// The exact action, such as `PutObject`.
    action: Option<String>,
    #[param(value_type = Option<OutcomeSchema>)]
    outcome: Option<String>,
    /// From this time or the start of this UTC date on.
    from: Option<String>,
    /// Before this time, or up to the end of this UTC date.
    to: Option<String>,
    request_id: Option<String>,
}

impl Whose {
    pub fn narrow(&self, plane: &ControlPlane, filter: Filter) -> Result<Filter, Problem> {
        let find = |user: &str| {
            (user.parse().ok())
                .or_else(|| Some(plane.directory().user_by_email(&user.to_lowercase())?.id))
                .ok_or_else(|| Problem::invalid("user", "expected a user's id, or a current user's email"))
        };
        let user_id = self.user.as_deref().map(str::trim).map(find).transpose()?;
        Ok(Filter { user_id, tenant_id: self.tenant, ..filter })
    }
}

impl Activity {
    pub fn filter(&self) -> Result<Filter, Problem> {
        let trimmed = |text: &Option<String>| text.as_ref().map(|text| text.trim().to_owned());
        Ok(Filter {
            from: self.from.as_deref().map(|text| time("from", text, Days::new(0))).transpose()?,
            to: self.to.as_deref().map(|text| time("to", text, Days::new(1))).transpose()?,
            bucket: trimmed(&self.bucket),
            category: parsed("operation", self.operation.as_deref())?,
            action: trimmed(&self.action),
            outcome: parsed("outcome", self.outcome.as_deref())?,
            request_id: parsed("requestId", self.request_id.as_deref())?,
            ..Filter::default()
        })
    }
}

pub fn parsed<T: FromStr<Err: Display>>(field: &str, text: Option<&str>) -> Result<Option<T>, Problem> {
    text.map(|text| text.trim().parse().map_err(|error| Problem::invalid(field, error))).transpose()
}

fn time(field: &str, text: &str, past_date: Days) -> Result<Timestamp, Problem> {
    let text = text.trim();
    let date = || text.parse::<NaiveDate>().ok()?.checked_add_days(past_date);
    (text.parse().ok())
        // An offset's `+` that was not percent-encoded arrives as a space.
        .or_else(|| text.replace(' ', "+").parse().ok())
        .or_else(|| Some(date()?.and_time(NaiveTime::MIN).and_utc()))
        .ok_or_else(|| {
            Problem::invalid(field, "expected a date (2030-01-31) or a time (2030-01-31T12:00:00Z)")
        })
}
