//! Text with `*` and `?` wildcards and `${...}` variables.

use uuid::Uuid;

use super::context::ConditionKey;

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
        let mut pattern = Self { head: Run::default(), tail: Vec::new() };
        while let Some(character) = text.chars().next() {
            let run = pattern.tail.last_mut().unwrap_or(&mut pattern.head);
            if let Some(opened) = text.strip_prefix("${") {
                let (name, rest) = opened.split_once('}').ok_or("a variable lacks its closing }")?;
                run.push_variable(name)?;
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

    fn push_variable(&mut self, name: &str) -> Result<(), String> {
        match ConditionKey::named(name) {
            Some(ConditionKey::UserId) => self.0.push(Part::User),
            Some(ConditionKey::TenantId) => self.0.push(Part::Tenant),
            _ if matches!(name, "*" | "?" | "$") => self.push_text(name),
            _ => {
                return Err(format!(
                    "the variable {name:?} is not supported; there are ${{aws:userid}}, \
                     ${{aws:PrincipalTag/user_id}} and ${{aws:PrincipalTag/tenant_id}}"
                ));
            }
        }
        Ok(())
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
