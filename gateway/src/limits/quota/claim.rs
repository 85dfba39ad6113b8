//! What one write holds of a quota, from before it is forwarded until its outcome is known.
//!
//! Writes to one key do not wait for each other. They share a [`Tally`], which reserves for the largest
//! of them, and since only the backend knows which came last, each asks it when it ends.

use std::{
    collections::HashMap,
    pin::Pin,
    sync::{Arc, Weak},
};

use futures::{StreamExt, stream};
use parking_lot::Mutex;
use postern_policy::ConnectionId;

use super::{
    amount::{Amount, Flow},
    census, keeper,
    ledger::{Ledger, Settlement},
};
use crate::{
    error::{Fault, Result},
    limits::Allowance,
    operations::measure,
    reroot::Object,
};

const CONCURRENT_MEASURES: usize = 16;

/// What a request to the backend does to an object.
#[derive(Clone, Copy)]
pub(crate) enum Change<'a> {
    Put {
        size: u64,
    },
    /// Deleting a version can bring an older one back.
    Delete {
        names_version: bool,
    },
    BeginUpload,
    PutPart {
        upload_id: &'a str,
        number: u16,
        size: u64,
    },
    Complete {
        upload_id: &'a str,
    },
    Abort {
        upload_id: &'a str,
    },
}

/// Runs `write`, counted against the quota if there is one. The future must run to its end, as every
/// change's does.
pub(crate) async fn meter<T>(
    object: &Object,
    change: Change<'_>,
    write: Pin<&mut impl Future<Output = Result<T>>>,
) -> Result<T> {
    match allowance(object) {
        Some(allowance) => Box::pin(guard(allowance, intents(object, change), write, |_| true)).await,
        None => write.await,
    }
}

/// As [`meter`], for a batch in one bucket, whose reply says whether every key is gone.
pub(crate) async fn meter_deletions<T>(
    deletions: &[(&Object, Change<'_>)],
    write: Pin<&mut impl Future<Output = Result<T>>>,
    all_gone: impl FnOnce(&T) -> bool,
) -> Result<T> {
    let Some(allowance) = deletions.first().and_then(|(object, _)| allowance(object)) else {
        return write.await;
    };
    let intents = deletions.iter().flat_map(|(object, change)| intents(object, *change)).collect();
    Box::pin(guard(allowance, intents, write, all_gone)).await
}

impl Object {
    /// Whether writes here count against a quota.
    pub fn is_metered(&self) -> bool {
        allowance(self).is_some()
    }
}

fn allowance(object: &Object) -> Option<&Allowance> {
    let scope = &object.scope;
    let allowance = scope.allowance.as_deref().filter(|allowance| allowance.tenant.has_quota())?;
    census::counts(scope.bucket(), &scope.backend.connection).then_some(allowance)
}

/// Something on the backend that has a size of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Place {
    Object,
    Part(String, u16),
    /// All the parts of an upload.
    Upload(String),
}

struct Intent<'a> {
    object: &'a Object,
    place: Place,
    /// What the place may come to hold, beyond what is counted elsewhere.
    at_most: Amount,
    /// What it holds after a success, where that is known beforehand.
    result: Option<Amount>,
}

fn intents<'a>(object: &'a Object, change: Change<'_>) -> Vec<Intent<'a>> {
    let known = |place, amount| Intent { object, place, at_most: amount, result: Some(amount) };
    let unknown = |at_most| Intent { object, place: Place::Object, at_most, result: None };
    let end = |upload_id: &str| known(Place::Upload(upload_id.to_owned()), Amount::NOTHING);
    // Backends differ on what they make of a folder's key.
    let is_folder = object.key.as_str().ends_with('/');
    match change {
        Change::Put { size } if is_folder => vec![unknown(Amount::object(size))],
        Change::Delete { .. } if is_folder => vec![unknown(Amount::NOTHING)],
        Change::Put { size } => vec![known(Place::Object, Amount::object(size))],
        Change::Delete { names_version: false } => vec![known(Place::Object, Amount::NOTHING)],
        Change::Delete { names_version: true } => vec![unknown(Amount::NOTHING)],
        // It takes no room yet, but an upload that could never be completed is best refused now.
        Change::BeginUpload if allowance(object).is_some_and(|it| it.tenant.quota_objects.is_some()) => {
            vec![unknown(Amount::object(0))]
        }
        Change::BeginUpload => Vec::new(),
        Change::PutPart { upload_id, number, size } => {
            vec![known(Place::Part(upload_id.to_owned(), number), Amount::part(size))]
        }
        Change::Complete { upload_id } => vec![unknown(Amount::object(0)), end(upload_id)],
        Change::Abort { upload_id } => vec![end(upload_id)],
    }
}

async fn guard<T>(
    allowance: &Allowance,
    intents: Vec<Intent<'_>>,
    write: Pin<&mut impl Future<Output = Result<T>>>,
    went_as_meant: impl FnOnce(&T) -> bool,
) -> Result<T> {
    let ledger = &*keeper::ready(&allowance.core, &allowance.tenant).await?;
    let takes: Vec<_> = intents.into_iter().map(|intent| Claim::take(allowance, ledger, intent)).collect();
    let taken: Vec<_> = stream::iter(takes).buffered(CONCURRENT_MEASURES).collect().await;
    let outcome = match taken.iter().find_map(|claim| claim.as_ref().err()) {
        Some(refusal) => Err(refusal.clone()),
        // A backend that did not answer may carry the write out later still.
        None => write.await.inspect_err(|error| _ = (error.fault() != Fault::Client).then(|| ledger.doubt())),
    };
    let as_meant = outcome.as_ref().is_ok_and(went_as_meant);
    let ends: Vec<_> = taken.into_iter().flatten().map(|claim| claim.end(as_meant)).collect();
    // All at once, so that a completed upload never counts as both its parts and its object, or neither.
    let mut total = Settlement::default();
    for settlement in stream::iter(ends).buffered(CONCURRENT_MEASURES).collect::<Vec<_>>().await {
        total =
            Settlement { done: total.done + settlement.done, pending: total.pending + settlement.pending };
    }
    ledger.settle(total);
    outcome
}

type SharedTally = tokio::sync::Mutex<Tally>;
type Tallies = HashMap<Place, Weak<SharedTally>>;

/// The places being written to, by connection and real key.
#[derive(Default)]
pub(super) struct Slots(Mutex<HashMap<(ConnectionId, String), Tallies>>);

impl Slots {
    /// Also says whether this meets a write that it cannot share a tally with: a part, and its upload's end.
    fn tally(&self, intent: &Intent<'_>) -> (Arc<SharedTally>, bool) {
        let key = (intent.object.scope.backend.connection.id, intent.object.real.as_str().to_owned());
        let mut slots = self.0.lock();
        let tallies = slots.entry(key).or_default();
        tallies.retain(|_, tally| tally.strong_count() > 0);
        let crosses = tallies.keys().any(|other| match (other, &intent.place) {
            (Place::Part(part_of, _), Place::Upload(id)) | (Place::Upload(id), Place::Part(part_of, _)) => {
                part_of == id
            }
            _ => false,
        });
        let tally = tallies.get(&intent.place).and_then(Weak::upgrade).unwrap_or_default();
        tallies.insert(intent.place.clone(), Arc::downgrade(&tally));
        (tally, crosses)
    }

    pub fn forget_free(&self) {
        self.0.lock().retain(|_, tallies| tallies.values().any(|tally| tally.strong_count() > 0));
    }

    pub fn are_free(&self) -> bool {
        self.forget_free();
        self.0.lock().is_empty()
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    writers: usize,
    overlapped: bool,
    /// What the ledger has for the place.
    counted: Amount,
    /// The most that it can hold when every writer has ended.
    ceiling: Amount,
}

impl Tally {
    fn pending(&self) -> Flow {
        match self.writers {
            0 => Flow::default(),
            _ => Flow { added: self.ceiling - self.counted, removed: self.counted },
        }
    }
}

struct Claim<'a> {
    allowance: &'a Allowance,
    ledger: &'a Ledger,
    intent: Intent<'a>,
    tally: Arc<SharedTally>,
}

impl<'a> Claim<'a> {
    async fn take(allowance: &'a Allowance, ledger: &'a Ledger, intent: Intent<'a>) -> Result<Self> {
        let (tally, crosses) = ledger.slots.tally(&intent);
        if crosses {
            ledger.doubt();
        }
        let claim = Self { allowance, ledger, intent, tally };
        claim.join().await.map(|()| claim)
    }

    async fn join(&self) -> Result<()> {
        let mut tally = self.tally.lock().await;
        let mut joined = Tally { writers: tally.writers + 1, overlapped: tally.writers > 0, ..*tally };
        if !joined.overlapped {
            joined.counted = match self.measure().await {
                // Making room must work even where the backend will not say how much.
                Err(_) if self.intent.at_most == Amount::NOTHING => self.guess(Amount::NOTHING),
                measured => measured?,
            };
            joined.ceiling = joined.counted;
        }
        joined.ceiling = joined.ceiling.max(self.intent.at_most);
        self.ledger.reserve(&self.allowance.tenant, joined.pending() - tally.pending())?;
        *tally = joined;
        Ok(())
    }

    async fn end(self, as_meant: bool) -> Settlement {
        let mut tally = self.tally.lock().await;
        let before = *tally;
        tally.counted = match self.intent.result.filter(|_| as_meant && !before.overlapped) {
            Some(result) => result,
            None => self.measure().await.unwrap_or_else(|_| self.guess(before.counted)),
        };
        tally.ceiling = before.ceiling.max(tally.counted);
        tally.writers -= 1;
        Settlement {
            done: Flow::between(before.counted, tally.counted),
            pending: tally.pending() - before.pending(),
        }
    }

    async fn measure(&self) -> Result<Amount> {
        let object = self.intent.object;
        match &self.intent.place {
            Place::Object => measure::object(object, &self.allowance.core.tokens).await,
            Place::Part(upload_id, number) => measure::part(object, upload_id, *number).await,
            Place::Upload(upload_id) => measure::upload(&object.scope.backend, &object.real, upload_id).await,
        }
    }

    fn guess(&self, amount: Amount) -> Amount {
        self.ledger.doubt();
        amount
    }
}
