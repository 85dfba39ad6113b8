//! What the index knows a record by.
//!
//! Fields are indexed in the combinations that people ask for. A busy user and a common outcome are
//! each in every span; only a term for the pair can tell that they never meet.

use uuid::Uuid;

use crate::audit::{Category, Event, Filter, Outcome};

/// A hash of some fields and their values. Indexes on disk depend on how it is computed.
#[derive(Clone, Copy)]
pub(super) struct Term(u64);

const ANY: Term = Term(1);
const REQUEST: Term = Term(2);
const USER: Term = Term(3);
const TENANT: Term = Term(4);
const BUCKET: Term = Term(5);
const ACTION: Term = Term(6);
const BITS_PER_TERM: u64 = 5;

impl Term {
    fn with(self, value: u64) -> Self {
        let product =
            u128::from(self.0.rotate_left(23) ^ value ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    fn with_bytes(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let term = words.iter().fold(self, |term, word| term.with(u64::from_le_bytes(*word)));
        term.with(rest.iter().fold(1, |word, byte| word << 8 | u64::from(*byte)))
    }

    fn with_kind(self, category: Category, outcome: Outcome) -> Self {
        self.with((category as u64) << 8 | outcome as u64)
    }

    /// The term's bits in a Bloom filter of `size` bits, a power of two.
    pub(super) fn bits(self, size: usize) -> impl Iterator<Item = usize> {
        let step = self.0 >> 32 | 1;
        (0..BITS_PER_TERM).map(move |round| self.0.wrapping_add(round * step) as usize & (size - 1))
    }
}

/// The fields that say whose record it is.
struct Subject {
    user: Option<Term>,
    tenant: Option<Term>,
    bucket: Option<Term>,
}

impl Subject {
    fn new(user: Option<Uuid>, tenant: Option<Uuid>, bucket: &str) -> Self {
        Self {
            user: user.map(|id| USER.with_bytes(id.as_bytes())),
            tenant: tenant.map(|id| TENANT.with_bytes(id.as_bytes())),
            bucket: (!bucket.is_empty()).then(|| BUCKET.with_bytes(bucket.as_bytes())),
        }
    }

    fn in_bucket(&self, owner: Option<Term>) -> Option<Term> {
        Some(owner?.with(self.bucket?.0))
    }

    /// The terms that are indexed both alone and with the category and outcome.
    fn terms(&self, action: Option<Term>) -> impl Iterator<Item = Term> {
        [self.user, self.tenant, self.bucket, self.in_bucket(self.user), action].into_iter().flatten()
    }

    /// The terms that are indexed alone.
    fn pairs(&self, action: Option<Term>) -> impl Iterator<Item = Term> {
        let user_action = self.user.zip(action).map(|(user, action)| user.with(action.0));
        [self.in_bucket(self.tenant), user_action].into_iter().flatten()
    }
}

pub(super) fn for_each_of(event: &Event<'_>, mut visit: impl FnMut(Term)) {
    let subject = Subject::new(event.user_id.map(|id| id.0), event.tenant_id.map(|id| id.0), event.bucket);
    let action = Some(ACTION.with_bytes(event.action.as_bytes()));
    visit(REQUEST.with_bytes(&event.request_id.0));
    visit(ANY.with_kind(event.category, event.outcome));
    subject.terms(action).for_each(|term| {
        visit(term);
        visit(term.with_kind(event.category, event.outcome));
    });
    subject.pairs(action).for_each(visit);
}

/// A span can hold a match only if it has all terms of one of these lists.
pub(super) fn alternatives(filter: &Filter) -> Vec<Vec<Term>> {
    let bucket = filter.bucket.as_deref().unwrap_or_default();
    let subject = Subject::new(filter.user_id.map(|id| id.0), filter.tenant_id.map(|id| id.0), bucket);
    let action = filter.action.as_ref().map(|action| ACTION.with_bytes(action.as_bytes()));
    let request = filter.request_id.map(|id| REQUEST.with_bytes(&id.0));
    let plain = || request.into_iter().chain(subject.terms(action)).chain(subject.pairs(action));
    if filter.category.is_none() && filter.outcome.is_none() {
        return vec![plain().collect()];
    }
    let mut alternatives = Vec::new();
    for category in filter.category.as_ref().map_or(Category::ALL, std::slice::from_ref) {
        for outcome in filter.outcome.as_ref().map_or(Outcome::ALL, std::slice::from_ref) {
            let of_kind = subject.terms(action).chain([ANY]).map(|term| term.with_kind(*category, *outcome));
            alternatives.push(of_kind.chain(plain()).collect());
        }
    }
    alternatives
}
