//! Email addresses as people type them.

use crate::api::Problem;

const MAX_EMAIL_BYTES: usize = 254;

/// The form in which addresses are stored and compared.
pub fn normalize(text: &str) -> String {
    text.trim().to_lowercase()
}

pub fn parse(text: &str) -> Result<String, Problem> {
    let email = normalize(text);
    let is_odd = |letter: char| letter.is_whitespace() || letter.is_control() || "\"<>[]".contains(letter);
    if email.len() > MAX_EMAIL_BYTES || email.contains(is_odd) || email.parse::<lettre::Address>().is_err() {
        return Err(Problem::invalid("email", "expected one address such as ada@example.com"));
    }
    Ok(email)
}
