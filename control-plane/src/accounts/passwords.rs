//! Judging and hashing passwords, a few at a time and off the async threads.

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use postern_policy::{Secret, User};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::lanes::{self, Place};
use crate::api::{Problem, Reply};

const MIN_CHARACTERS: usize = 12;
const MAX_CHARACTERS: usize = 256;
const MIN_SCORE: u8 = 3;
/// zxcvbn's time grows steeply with length, and a strong start makes a strong whole.
const JUDGED_CHARACTERS: usize = 48;
/// What zxcvbn may read as one letter. It goes through the password for each choice of one from every group.
const LOOKALIKES: [&str; 7] = ["4@", "({[<", "69", "1!|", "1|7", "$5", "+7"];
const MAX_EFFORT: usize = 8 * JUDGED_CHARACTERS * JUDGED_CHARACTERS;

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
    let judged = Secret::new(judged_start(password.expose()));
    let known = format!("postern {} {}", user.name, user.email.as_deref().unwrap_or_default());
    let place = lanes::JUDGING.enter(user.id.to_string()).await?;
    let entropy = place
        .run(move || {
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
    lanes::KNOWN
        .enter(user.id.to_string())
        .await?
        .run(move || hash(&password))
        .await?
        .map_err(Problem::internal)
}

/// Without a hash the same work is done, so that timing does not show who has an account.
pub async fn verify(place: Place, password: &Secret, stored: Option<&str>) -> Reply<bool> {
    let (password, stored) = (password.clone(), stored.map(PasswordHash::new));
    place
        .run(move || match stored {
            Some(Ok(stored)) => {
                Argon2::default().verify_password(password.expose().as_bytes(), &stored).is_ok()
            }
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

/// As much as can be judged quickly. It is cut short only once it holds many different symbols.
fn judged_start(password: &str) -> String {
    let mut start = String::new();
    for (count, letter) in (1..=JUDGED_CHARACTERS).zip(password.chars()) {
        start.push(letter);
        let choices = |group: &&str| group.chars().filter(|symbol| start.contains(*symbol)).count().max(1);
        if LOOKALIKES.iter().map(choices).product::<usize>() * count * count > MAX_EFFORT {
            start.pop();
            break;
        }
    }
    start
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

    #[test]
    fn a_password_full_of_symbols_is_judged_by_a_shorter_start_that_is_strong() {
        let phrase = "plover anvil quietly 93 marzipan, 4 t0ast & $5!";
        assert_eq!(judged_start(phrase), phrase);
        let start = judged_start(&"4@8({[<3691!|70$5+%2".repeat(3));
        assert!(start.len() < 20, "{start}");
        assert!(u8::from(zxcvbn::zxcvbn(&start, &[]).score()) >= MIN_SCORE);
    }
}
