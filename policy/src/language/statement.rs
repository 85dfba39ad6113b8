//! One statement of a policy.

use std::{fmt, sync::Arc};

use super::{
    condition::{self, Condition},
    context::{Context, S3_ARN, action_names},
    json::{Node, PolicyError},
    pattern::{Pattern, Variables},
};
use crate::action::action_hint;

const MAX_SID_CHARACTERS: usize = 128;

pub(super) struct Statement {
    pub(super) name: StatementName,
    pub(super) effect: Effect,
    pub(super) names_sts: bool,
    /// A bit for each of [`action_names`]; wildcards and NotAction are already worked out.
    actions: u128,
    resources: Vec<Pattern>,
    not_resource: bool,
    conditions: Vec<Condition>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Allow,
    Deny,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatementName {
    /// Counted from 0, as in a [`PolicyError`]'s path.
    pub index: usize,
    pub sid: Option<Arc<str>>,
}

/// Why a statement does not apply to a request.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Miss {
    #[error("it is about other actions")]
    Action,
    #[error("it is about other resources")]
    Resource,
    #[error("its condition {0} does not hold")]
    Condition(Arc<str>),
}

impl Statement {
    pub(super) fn compile(index: usize, node: &Node<'_>) -> Result<Self, PolicyError> {
        let (mut sid, mut effect, mut action, mut resource) = (None, None, None, None);
        let mut conditions = Vec::new();
        for (name, value) in node.members()? {
            let negated = name.starts_with("Not");
            match name.as_str() {
                "Sid" => sid = compile_sid(&value)?,
                "Effect" => effect = Some(compile_effect(&value)?),
                "Action" | "NotAction" if action.is_none() => action = Some((value, negated)),
                "Resource" | "NotResource" if resource.is_none() => resource = Some((value, negated)),
                "Action" | "NotAction" | "Resource" | "NotResource" => {
                    return Err(value.error("a statement cannot have both an element and its Not form"));
                }
                "Condition" => conditions = condition::compile(&value)?,
                "Principal" | "NotPrincipal" => {
                    return Err(value.error("a policy applies to whoever holds it, so it names no principal"));
                }
                _ => return Err(value.error(format!("the element {name:?} is not supported"))),
            }
        }
        let needs = |what: &str| node.error(format!("a statement needs {what}"));
        let effect = effect.ok_or_else(|| needs("an Effect"))?;
        let (action, not_action) = action.ok_or_else(|| needs("an Action or a NotAction"))?;
        let (resource, not_resource) = resource.ok_or_else(|| needs("a Resource or a NotResource"))?;
        let named = action.each(compile_action)?.into_iter().fold(0, |all, bits| all | bits);
        let is_sts = |item: &Node<'_>| Ok(item.string()?.to_ascii_lowercase().starts_with("sts:"));
        Ok(Self {
            name: StatementName { index, sid },
            effect,
            names_sts: action.each(is_sts)?.contains(&true),
            actions: if not_action { !named } else { named },
            resources: resource.each(compile_resource)?,
            not_resource,
            conditions,
        })
    }

    /// `None` if the statement applies.
    pub(super) fn miss(&self, context: &Context<'_>) -> Option<Miss> {
        if self.actions & (1 << context.target.index) == 0 {
            return Some(Miss::Action);
        }
        let names = |pattern: &Pattern| pattern.matches(&context.target.resource, context.variables);
        if self.resources.iter().any(names) == self.not_resource {
            return Some(Miss::Resource);
        }
        let failed = self.conditions.iter().find(|condition| !condition.holds(context))?;
        Some(Miss::Condition(failed.label.clone()))
    }

    pub(super) fn single_wildcards(&self) -> usize {
        let patterns = self.resources.iter().chain(self.conditions.iter().flat_map(Condition::patterns));
        patterns.map(Pattern::single_wildcards).sum()
    }
}

fn compile_sid(node: &Node<'_>) -> Result<Option<Arc<str>>, PolicyError> {
    let sid = node.string()?;
    if sid.chars().count() > MAX_SID_CHARACTERS || sid.contains(char::is_control) {
        return Err(node.error(format!("a Sid has at most {MAX_SID_CHARACTERS} printable characters")));
    }
    Ok((!sid.is_empty()).then(|| sid.into()))
}

fn compile_effect(node: &Node<'_>) -> Result<Effect, PolicyError> {
    match node.string()?.as_str() {
        "Allow" => Ok(Effect::Allow),
        "Deny" => Ok(Effect::Deny),
        _ => Err(node.error("the effect must be \"Allow\" or \"Deny\"")),
    }
}

fn compile_action(node: &Node<'_>) -> Result<u128, PolicyError> {
    let text = node.string()?;
    let lower = text.to_ascii_lowercase();
    let has_service = lower == "*" || lower.starts_with("s3:") || lower.starts_with("sts:");
    let pattern = Pattern::with_wildcards(&lower).ok().filter(|_| has_service);
    let matches = |name: &str| {
        pattern
            .as_ref()
            .is_some_and(|pattern| pattern.matches(&name.to_ascii_lowercase(), Variables::default()))
    };
    match action_names().enumerate().filter(|(_, name)| matches(name)).map(|(index, _)| 1 << index).sum() {
        0 => Err(node.error(format!("the action {text:?} is not supported{}", action_hint(&lower)))),
        bits => Ok(bits),
    }
}

fn compile_resource(node: &Node<'_>) -> Result<Pattern, PolicyError> {
    let text = node.string()?;
    let follows = |start: &str| text.strip_prefix(start).is_some_and(|rest| !rest.is_empty());
    let known = text == "*"
        || follows(S3_ARN)
        || (follows("arn:aws:iam::") && text.contains(":role/"))
        || (follows("arn:aws:sts::") && text.contains(":federated-user/"));
    if !known {
        return Err(node.error(format!(
            "the resource {text:?} is not supported; write \"*\", \"{S3_ARN}bucket\" or \"{S3_ARN}bucket/key\""
        )));
    }
    Pattern::with_wildcards(&text).map_err(|message| node.error(message))
}

impl fmt::Display for StatementName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Statement[{}]", self.index)?;
        self.sid.iter().try_for_each(|sid| write!(formatter, " ({sid})"))
    }
}
