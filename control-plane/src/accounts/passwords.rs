//! Judging and hashing passwords, a few at a time and off the async threads.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use http::StatusCode;
use postern_policy::{Secret, User};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use utoipa::ToSchema;

use crate::api::{Problem, Reply};

const MIN_CHARACTERS: usize = 12;
const MAX_CHARACTERS: usize = 256;
const MIN_SCORE: u8 = 3;
/// zxcvbn's time grows steeply with length, and a strong start makes a strong whole.
const JUDGED_CHARACTERS: usize = 48;
/// Each hash takes 19 MiB and a core.
const MAX_RUNNING: usize = 4;
const MAX_WAITING: usize = 128;

static WAITING: Semaphore = Semaphore::const_new(MAX_WAITING);
static RUNNING: LazyLock<Arc<Semaphore>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Arc::new(Semaphore::new((cores / 2).clamp(1, MAX_RUNNING)))
});

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PasswordOnly {
    #[schema(value_type = String, format = Password)]
    pub password: Secret,
}

#[derive(Serialize, ToSchema)]
pub struct PasswordStrength {
    /// zxcvbn's score, from 0 to 4.
    score: u8,
    /// Why the password would be refused; `null` if it would be taken.
    #[schema(required)]
    objection: Option<String>,
}

pub async fn strength(password: &Secret, user: &User) -> Reply<PasswordStrength> {
    let length = password.expose().chars().count();
    let judged = Secret::new(password.expose().chars().take(JUDGED_CHARACTERS).collect::<String>());
    let known = format!("postern {} {}", user.name, user.email.as_deref().unwrap_or_default());
    let entropy = run(move || {
        let parts = known.split(|letter: char| !letter.is_alphanumeric()).filter(|part| !part.is_empty());
        zxcvbn::zxcvbn(judged.expose(), &known.split(' ').chain(parts).collect::<Vec<_>>())
    })
    .await?;
    let score = u8::from(entropy.score());
    let objection = if length < MIN_CHARACTERS {
        Some(format!("must have at least {MIN_CHARACTERS} characters"))
    } else if length > MAX_CHARACTERS {
        Some(format!("can have at most {MAX_CHARACTERS} characters"))
    } else if score < MIN_SCORE {
        let warning = entropy.feedback().and_then(|feedback| feedback.warning());
        let advice =
            warning.map_or_else(|| "Add a few uncommon words.".to_owned(), |warning| warning.to_string());
        Some(format!("is too easy to guess. {advice}"))
    } else {
        None
    };
    Ok(PasswordStrength { score, objection })
}

/// Hashes a new password, which must be strong. `field` is its name in the request.
pub async fn adopt(field: &str, password: &Secret, user: &User) -> Reply<String> {
    if let Some(objection) = strength(password, user).await?.objection {
        return Err(Problem::invalid(field, objection));
    }
    let password = password.clone();
    run(move || hash(&password)).await?.map_err(Problem::internal)
}

/// Without a hash the same work is done, so that timing does not show who has an account.
pub async fn verify(password: &Secret, stored: Option<&str>) -> Reply<bool> {
    let (password, stored) = (password.clone(), stored.map(PasswordHash::new));
    run(move || match stored {
        Some(Ok(stored)) => Argon2::default().verify_password(password.expose().as_bytes(), &stored).is_ok(),
        _ => {
            _ = std::hint::black_box(hash(&password));
            false
        }
    })
    .await
}

fn hash(password: &Secret) -> argon2::password_hash::Result<String> {
    Ok(Argon2::default().hash_password(password.expose().as_bytes())?.to_string())
}

async fn run<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Reply<T> {
    let _waiting = WAITING.try_acquire().map_err(|_| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "busy",
            "too many people are signing in; try again shortly",
        )
        .retry_after(Duration::from_secs(2))
    })?;
    let running = RUNNING.clone().acquire_owned().await.map_err(Problem::internal)?;
    let work = move || {
        let _running = running;
        work()
    };
    tokio::task::spawn_blocking(work).await.map_err(Problem::internal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_salted_argon2id_at_owasps_minimum_cost() {
        let [first, second] = [(); 2].map(|()| hash(&Secret::new("the same password")).unwrap());
        assert!(first.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"), "{first}");
        assert_ne!(first, second);
    }
}
