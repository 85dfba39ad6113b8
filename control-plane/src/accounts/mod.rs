//! People's accounts: invitations, two-factor sign-in and logins.

pub mod account;
pub mod email;
mod enrolment;
pub mod invitations;
mod inviting;
mod lanes;
pub mod limits;
pub mod logins;
pub mod passwords;
mod profile;
mod second_factor;
mod sign_in;
pub mod single_sign_on;
mod token;
pub mod user_view;

use crate::api::Routes;

pub fn routes() -> Routes {
    inviting::routes()
        .merge(enrolment::routes())
        .merge(sign_in::routes())
        .merge(profile::routes())
        .merge(single_sign_on::routes())
}
