//! JSON that remembers where each value stands, so that a refusal can point at it.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

/// Why a policy was refused, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct PolicyError {
    /// Such as `Statement[1].Action[0]`; empty for the document as a whole.
    pub path: String,
    /// Counted from 1, in characters of the policy's own text.
    pub line: usize,
    pub column: usize,
    pub message: String,
}

impl PolicyError {
    pub(super) fn whole(message: String) -> Self {
        Self { path: String::new(), line: 1, column: 1, message }
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, line, column, message } = self;
        if path.is_empty() {
            write!(formatter, "line {line}, column {column}: {message}")
        } else {
            write!(formatter, "{path} (line {line}, column {column}): {message}")
        }
    }
}

/// A part of a valid policy that does not do here what it does on AWS. It has a refusal's form.
pub type Notice = PolicyError;

/// Keeps a compiled policy small whatever it names.
const MAX_NOTICES: usize = 100;

#[derive(Default)]
pub(super) struct Notices(pub(super) Vec<Notice>);

impl Notices {
    pub(super) fn add(&mut self, node: &Node<'_>, message: String) {
        if self.0.len() < MAX_NOTICES {
            self.0.push(node.error(message));
        }
    }

    /// For a condition key or a variable.
    pub(super) fn add_unknown(&mut self, node: &Node<'_>, key: &str) {
        let effect = "so an Allow that depends on it never applies, and a Deny always does";
        self.add(node, format!("{key:?} has no value here, {effect}"));
    }
}

#[derive(Clone)]
pub(super) struct Node<'a> {
    source: &'a str,
    /// A slice of `source`.
    value: &'a RawValue,
    path: String,
}

impl<'a> Node<'a> {
    pub(super) fn root(source: &'a str) -> Result<Self, PolicyError> {
        let value = serde_json::from_str(source).map_err(|error| {
            let text = error.to_string();
            let cause = text.split(" at line ").next().unwrap_or_default();
            let line = source.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            let column = line.char_indices().take_while(|(at, _)| *at < error.column()).count().max(1);
            PolicyError { line: error.line(), column, ..PolicyError::whole(format!("not JSON: {cause}")) }
        })?;
        Ok(Self { source, value, path: String::new() })
    }

    pub(super) fn text(&self) -> &'a str {
        self.value.get()
    }

    pub(super) fn to_raw(&self) -> Box<RawValue> {
        self.value.to_owned()
    }

    pub(super) fn error(&self, message: impl Into<String>) -> PolicyError {
        let offset = self.text().as_ptr().addr() - self.source.as_ptr().addr();
        let before = &self.source[..offset];
        PolicyError {
            path: self.path.clone(),
            line: before.matches('\n').count() + 1,
            column: before.chars().rev().take_while(|&character| character != '\n').count() + 1,
            message: message.into(),
        }
    }

    /// An object's members in order. A repeated name is refused, since one of the two would be lost.
    pub(super) fn members(&self) -> Result<Vec<(String, Self)>, PolicyError> {
        let Members(raw) = serde_json::from_str(self.text()).map_err(|_| self.error("expected an object"))?;
        let mut members: Vec<(String, Self)> = Vec::new();
        for (name, value) in raw {
            let shown = name.escape_debug();
            let path =
                if self.path.is_empty() { shown.to_string() } else { format!("{}.{shown}", self.path) };
            let node = Self { source: self.source, value, path };
            if members.iter().any(|(earlier, _)| *earlier == name) {
                return Err(node.error("this name appears twice"));
            }
            members.push((name, node));
        }
        Ok(members)
    }

    /// A list's items, or the value itself where it stands for a list of one.
    pub(super) fn one_or_more(&self) -> Result<Vec<Self>, PolicyError> {
        let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(self.text()) else {
            return Ok(vec![self.clone()]);
        };
        if items.is_empty() {
            return Err(self.error("the list is empty"));
        }
        let node =
            |(index, value)| Self { source: self.source, value, path: format!("{}[{index}]", self.path) };
        Ok(items.into_iter().enumerate().map(node).collect())
    }

    /// Compiles each of [`Self::one_or_more`].
    pub(super) fn each<T>(
        &self,
        compile: impl Fn(&Self) -> Result<T, PolicyError>,
    ) -> Result<Vec<T>, PolicyError> {
        self.one_or_more()?.iter().map(compile).collect()
    }

    pub(super) fn string(&self) -> Result<String, PolicyError> {
        serde_json::from_str(self.text()).map_err(|_| self.error("expected a string"))
    }

    /// A condition's value: quotes are optional around numbers and Booleans.
    pub(super) fn scalar(&self) -> Result<String, PolicyError> {
        match self.text().as_bytes().first() {
            Some(b'"') => self.string(),
            Some(b'{' | b'[' | b'n') | None => Err(self.error("expected a string, a number, true or false")),
            Some(_) => Ok(self.text().to_owned()),
        }
    }
}

struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
