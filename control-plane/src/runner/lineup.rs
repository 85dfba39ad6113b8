//! Whose turn is next.

use std::collections::{BTreeMap, HashMap, VecDeque};

use postern_policy::TenantId;

use super::Turn;

/// Tenants stand in one rotation, each with a line of its own turns.
pub(super) struct Lineup {
    places: usize,
    places_per_tenant: usize,
    rotation: BTreeMap<Position, VecDeque<Turn>>,
    last_number: u64,
    /// By the turn's name.
    under_way: HashMap<String, Option<TenantId>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    /// First, so that urgent lines sort ahead of all others.
    is_routine: bool,
    number: u64,
    tenant: Option<TenantId>,
}

impl Lineup {
    pub fn new(places: usize, places_per_tenant: usize) -> Self {
        Self {
            places,
            places_per_tenant,
            rotation: BTreeMap::new(),
            last_number: 0,
            under_way: HashMap::new(),
        }
    }

    pub fn free_places(&self) -> usize {
        self.places - self.under_way.len()
    }

    /// Replaces what waits. Turns that were waiting keep their order, and new ones join behind them.
    pub fn refresh(&mut self, due: Vec<Turn>) {
        let waiting = std::mem::take(&mut self.rotation).into_values().flatten().map(|turn| turn.name);
        let order: Vec<_> = waiting.chain(due.iter().map(|turn| turn.name.clone())).collect();
        let mut due: HashMap<_, _> = due.into_iter().map(|turn| (turn.name.clone(), turn)).collect();
        due.retain(|name, _| !self.under_way.contains_key(name));
        let mut positions = HashMap::new();
        for turn in order.iter().filter_map(|name| due.remove(name)) {
            let (is_routine, tenant) = (!turn.is_urgent, turn.tenant);
            let position =
                positions.entry((is_routine, tenant)).or_insert_with(|| self.back(is_routine, tenant));
            self.rotation.entry(*position).or_default().push_back(turn);
        }
    }

    /// Takes a place for the first tenant that may have one, and sends that tenant to the back.
    pub fn begin(&mut self) -> Option<Turn> {
        if self.free_places() == 0 {
            return None;
        }
        let position = *self.rotation.keys().find(|position| self.has_place_for(position.tenant))?;
        let mut line = self.rotation.remove(&position)?;
        let turn = line.pop_front()?;
        if !line.is_empty() {
            let back = self.back(position.is_routine, position.tenant);
            self.rotation.insert(back, line);
        }
        self.under_way.insert(turn.name.clone(), turn.tenant);
        Some(turn)
    }

    pub fn end(&mut self, name: &str) {
        self.under_way.remove(name);
    }

    /// Only while more are free than the tenant holds, so that work that hangs leaves places for others.
    fn has_place_for(&self, tenant: Option<TenantId>) -> bool {
        let held = self.under_way.values().filter(|holder| **holder == tenant).count();
        held < self.free_places().min(self.places_per_tenant)
    }

    fn back(&mut self, is_routine: bool, tenant: Option<TenantId>) -> Position {
        self.last_number += 1;
        Position { is_routine, number: self.last_number, tenant }
    }
}

#[cfg(test)]
mod tests {
    use uuid::Uuid;

    use super::*;

    /// A name's first letter is its tenant, and `!` makes it urgent.
    fn turns(names: &str) -> Vec<Turn> {
        let turn = |name: &str| {
            let tenant = TenantId(Uuid::from_u128(name.as_bytes()[0].into()));
            Turn::new(name, Some(tenant), |_| async { Ok::<_, String>(()) }).urgent_if(name.ends_with('!'))
        };
        names.split(' ').map(turn).collect()
    }

    fn one_by_one(lineup: &mut Lineup, count: usize) -> String {
        let next = || lineup.begin().map(|turn| turn.name).inspect(|name| lineup.end(name));
        std::iter::from_fn(next).take(count).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn tenants_alternate_behind_what_is_urgent() {
        let mut lineup = Lineup::new(1, 1);
        lineup.refresh(turns("a1 a2 a3 b1 b2 c1 c2!"));
        assert_eq!(one_by_one(&mut lineup, 9), "c2! a1 b1 c1 a2 b2 a3");
    }

    #[test]
    fn work_that_is_due_again_waits_behind_what_has_had_no_turn() {
        let mut lineup = Lineup::new(1, 1);
        lineup.refresh(turns("a1 a2 a3 a4 b1"));
        assert_eq!(one_by_one(&mut lineup, 1), "a1");
        lineup.refresh(turns("a1 a2 a4 b1"));
        assert_eq!(one_by_one(&mut lineup, 9), "b1 a2 a4 a1");
    }

    #[test]
    fn tenants_whose_work_hangs_leave_places_for_others() {
        let mut lineup = Lineup::new(4, 4);
        let mut begun = |names| {
            lineup.refresh(turns(names));
            std::iter::from_fn(|| lineup.begin()).map(|turn| turn.name).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(begun("a1 a2 a3 a4"), "a1 a2");
        assert_eq!(begun("a1 a2 a3 a4 b1 b2"), "b1");
        assert_eq!(begun("a1 a2 a3 a4 b1 b2 c1"), "c1");
    }
}
