//! One atomic change to the catalog.

use std::collections::HashSet;

use postern_policy::VolumeId;

use super::{Directory, Entry};
use crate::control::Batch;

pub(super) type Apply = Box<dyn FnOnce(&Directory) + Send>;

#[derive(Default)]
pub struct Edit {
    pub(super) batch: Batch,
    pub(super) changes: Vec<Apply>,
    /// The kind and id of each entry.
    pub(super) touched: Vec<(String, String)>,
    pub(super) dismissed_claims: HashSet<VolumeId>,
}

impl Edit {
    /// Adds or replaces an entry. A new bucket goes through [`Self::add_bucket`], which checks its place.
    pub fn put<E: Entry>(&mut self, entry: E) {
        self.batch.put(&entry);
        self.touched.push((E::KIND.to_owned(), entry.id()));
        self.changes.push(Box::new(move |directory| entry.enter(directory)));
    }

    pub fn remove<E: Entry>(&mut self, entry: &E) {
        let id = entry.id();
        self.batch.delete::<E>(&id);
        self.touched.push((E::KIND.to_owned(), id.clone()));
        self.changes.push(Box::new(move |directory| E::leave(&id, directory)));
    }

    /// For records outside the directory that must change in the same commit.
    pub fn batch(&mut self) -> &mut Batch {
        &mut self.batch
    }

    pub(super) fn is_empty(&self) -> bool {
        self.batch.is_empty()
    }
}
