//! Text with `*` and `?` wildcards and `${...}` variables.

use uuid::Uuid;

use super::{context::ConditionKey, truth::Truth};

/// The values of a request's variables.
#[derive(Clone, Copy, Default)]
pub(super) struct Variables {
    pub(super) user: Uuid,
    pub(super) tenant: Uuid,
}

pub(super) struct Pattern {
    /// What comes before the first `*`.
    head: Run,
    /// What follows each `*`.
    tail: Vec<Run>,
    /// A variable whose value Postern cannot tell. It is compiled as `*`.
    unknown_variable: Option<String>,
}

/// A stretch without `*`, which therefore matches a fixed number of characters.
#[derive(Default)]
struct Run(Vec<Part>);

enum Part {
    Text(String),
    AnyCharacter,
    User,
    Tenant,
}

impl Pattern {
    pub(super) fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::parse(text, true)
    }

    /// `*` and `?` stand for themselves.
    pub(super) fn exact(text: &str) -> Result<Self, String> {
        Self::parse(text, false)
    }

    fn parse(mut text: &str, wildcards: bool) -> Result<Self, String> {
        let mut pattern = Self { head: Run::default(), tail: Vec::new(), unknown_variable: None };
        while let Some(character) = text.chars().next() {
            let run = pattern.tail.last_mut().unwrap_or(&mut pattern.head);
            if let Some(opened) = text.strip_prefix("${") {
                let (name, rest) = opened.split_once('}').ok_or("a variable lacks its closing }")?;
                match Part::variable(name)? {
                    Some(Part::Text(literal)) => run.push_text(&literal),
                    Some(part) => run.0.push(part),
                    None => {
                        pattern.tail.push(Run::default());
                        pattern.unknown_variable = Some(name.to_owned());
                    }
                }
                text = rest;
                continue;
            }
            let (literal, rest) = text.split_at(character.len_utf8());
            match character {
                '*' if wildcards => pattern.tail.push(Run::default()),
                '?' if wildcards => run.0.push(Part::AnyCharacter),
                _ => run.push_text(literal),
            }
            text = rest;
        }
        Ok(pattern)
    }

    pub(super) fn single_wildcards(&self) -> usize {
        let parts = self.tail.iter().chain([&self.head]).flat_map(|run| &run.0);
        parts.filter(|part| matches!(part, Part::AnyCharacter)).count()
    }

    pub(super) fn unknown_variable(&self) -> Option<&str> {
        self.unknown_variable.as_deref()
    }

    pub(super) fn test(&self, text: &str, variables: Variables) -> Truth {
        let at_best = if self.unknown_variable.is_some() { Truth::Unknown } else { Truth::Yes };
        at_best.min(self.matches(text, variables).into())
    }

    /// Takes each run at its first place, which is never worse than a later one, so nothing backtracks.
    pub(super) fn matches(&self, text: &str, variables: Variables) -> bool {
        let Some(rest) = self.head.strip_from_start(text, variables) else { return false };
        let Some((last, middle)) = self.tail.split_last() else { return rest.is_empty() };
        (last.strip_from_end(rest, variables))
            .and_then(|rest| middle.iter().try_fold(rest, |rest, run| run.skip_past(rest, variables)))
            .is_some()
    }
}

impl Run {
    fn push_text(&mut self, text: &str) {
        match self.0.last_mut() {
            Some(Part::Text(last)) => last.push_str(text),
            _ => self.0.push(Part::Text(text.to_owned())),
        }
    }

    fn strip_from_start<'t>(&self, text: &'t str, variables: Variables) -> Option<&'t str> {
        let mut buffer = Uuid::encode_buffer();
        self.0.iter().try_fold(text, |text, part| match part.literal(variables, &mut buffer) {
            Some(literal) => text.strip_prefix(literal),
            None => text.strip_prefix(|_| true),
        })
    }

    fn strip_from_end<'t>(&self, text: &'t str, variables: Variables) -> Option<&'t str> {
        let mut buffer = Uuid::encode_buffer();
        self.0.iter().rev().try_fold(text, |text, part| match part.literal(variables, &mut buffer) {
            Some(literal) => text.strip_suffix(literal),
            None => text.strip_suffix(|_| true),
        })
    }

    fn skip_past<'t>(&self, text: &'t str, variables: Variables) -> Option<&'t str> {
        match self.0.as_slice() {
            [] => Some(text),
            [Part::Text(literal)] => text.split_once(literal.as_str()).map(|(_, rest)| rest),
            _ => text.char_indices().find_map(|(at, _)| self.strip_from_start(&text[at..], variables)),
        }
    }
}

impl Part {
    /// `None` for a real variable whose value Postern cannot tell.
    fn variable(text: &str) -> Result<Option<Self>, String> {
        if matches!(text, "*" | "?" | "$") {
            return Ok(Some(Self::Text(text.to_owned())));
        }
        // A default follows the comma. Postern's own variables always have a value.
        let name = text.split_once(',').map_or(text, |(name, _)| name).trim();
        Ok(match ConditionKey::named(name).map_err(|problem| format!("the variable {name:?} {problem}"))? {
            ConditionKey::UserId => Some(Self::User),
            ConditionKey::TenantId => Some(Self::Tenant),
            _ => None,
        })
    }

    /// `None` for `?`.
    fn literal<'a>(&'a self, variables: Variables, buffer: &'a mut [u8]) -> Option<&'a str> {
        match self {
            Self::Text(text) => Some(text),
            Self::User => Some(variables.user.hyphenated().encode_lower(buffer)),
            Self::Tenant => Some(variables.tenant.hyphenated().encode_lower(buffer)),
            Self::AnyCharacter => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn by_definition(pattern: &[char], text: &[char]) -> bool {
        match (pattern.split_first(), text.split_first()) {
            (None, _) => text.is_empty(),
            (Some(('*', rest)), _) => (0..=text.len()).any(|skip| by_definition(rest, &text[skip..])),
            (Some((ours, rest)), Some((theirs, text))) => {
                (*ours == '?' || ours == theirs) && by_definition(rest, text)
            }
            (Some(_), None) => false,
        }
    }

    proptest! {
        #![proptest_config(crate::language::tests::seeded(4096))]

        #[test]
        fn matching_agrees_with_the_definition(pattern in "[aé/*?]{0,7}", text in "[aé/]{0,8}") {
            let characters = |text: &str| text.chars().collect::<Vec<_>>();
            prop_assert_eq!(
                Pattern::with_wildcards(&pattern).unwrap().matches(&text, Variables::default()),
                by_definition(&characters(&pattern), &characters(&text))
            );
        }
    }
}
