//! Histories of independent parts under static votes, without an event queue.
//!
//! Each part is an alternating renewal process, so its outages in a window of time are drawn in one go. The outages of
//! a vote follow from the sorted starts and the sorted ends of its members' outages: at least k are down from the
//! (i + k − 1)th start to the ith end.

use std::hint::select_unpredictable;

use super::sampler::Sampler;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::system::{CompiledModel, Leaf, Part};

/// The windows double until one holds about this many outages, whose lists then still fit in the processor's cache.
const OUTAGES_PER_WINDOW: usize = 2000;
/// A run that ends at its first outage starts with a window in which this many parts fail, so that little is wasted.
const FIRST_OUTAGES: f64 = 8.0;
/// A drawn failure with its repair takes about as long as this many plain events, and this many blocks as long as one.
const WORK_PER_OUTAGE: u64 = 1;
const BLOCKS_PER_EVENT: u64 = 2;
/// Bounds the memory if the lives and repairs of a part are far shorter than their medians suggest.
const MAX_OUTAGES_OF_PART: usize = 1 << 22;

/// Disjoint intervals in order.
#[derive(Clone, Default)]
pub struct Outages {
    pub starts: Vec<f64>,
    pub ends: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Repair {
    /// From the batch with this number.
    Drawn(usize),
    Fixed(f64),
}

#[derive(Clone, Copy)]
struct Renewals {
    life: usize,
    repair: Repair,
    /// The end of the latest repair, and the failure after it.
    restored_at: f64,
    fails_at: f64,
}

#[derive(Clone)]
pub struct IndependentParts<'a> {
    model: &'a CompiledModel<'a>,
    parts: Vec<Renewals>,
    /// About how many failures there are in a unit of time.
    failure_rate: f64,
    /// Of each block, in the present window.
    outages: Vec<Outages>,
    /// The lists that are being merged, and where each ends in them.
    merging: [Outages; 2],
    bounds: Vec<usize>,
}

impl Renewals {
    /// Lives must have a density, so that no failure ties with another event.
    fn of(part: &Part) -> Option<Self> {
        let is_plain = part.probability == 0.0
            && part.age == 0.0
            && part.renewal.is_none()
            && part.tests.is_none()
            && part.renewal_age().is_infinite()
            && part.crew.is_none()
            && part.shelf.is_none();
        let life = part.life.as_ref().filter(|life| is_plain && !life.has_atoms)?.batch?;
        let repair = match part.repair.as_ref().map(|repair| (&repair.law, repair.batch)) {
            None => Repair::Fixed(f64::INFINITY),
            Some((&Distribution::Family(Family::Fixed { value }), _)) if value > 0.0 => Repair::Fixed(value),
            Some((_, batch)) => Repair::Drawn(batch?),
        };
        Some(Self { life, repair, restored_at: 0.0, fails_at: 0.0 })
    }

    fn draw(batch: usize, model: &CompiledModel<'_>, sampler: &mut Sampler) -> f64 {
        sampler.batched_life(batch, &model.batched_families).unwrap_or(f64::INFINITY)
    }

    /// An outage that runs over an end of the window is cut there.
    fn outages(&mut self, [from, to]: [f64; 2], found: &mut Outages, model: &CompiledModel<'_>, sampler: &mut Sampler) {
        let Self { life, repair, mut restored_at, mut fails_at } = *self;
        if restored_at > from {
            found.starts.push(from);
            found.ends.push(restored_at);
        }
        while fails_at < to && found.starts.len() < MAX_OUTAGES_OF_PART {
            restored_at = fails_at
                + match repair {
                    Repair::Drawn(batch) => Self::draw(batch, model, sampler),
                    Repair::Fixed(time) => time,
                };
            found.starts.push(fails_at);
            found.ends.push(restored_at);
            fails_at = restored_at + Self::draw(life, model, sampler);
        }
        found.ends.last_mut().into_iter().for_each(|end| *end = end.min(to));
        sampler.work += WORK_PER_OUTAGE * found.starts.len() as u64;
        // A window that could not be finished ends the run, as one that takes too much work.
        sampler.work |= u64::from(fails_at < to) << 61;
        (self.restored_at, self.fails_at) = (restored_at, fails_at);
    }
}

impl<'a> IndependentParts<'a> {
    /// Nothing unless the model is of this kind.
    pub fn new(model: &'a CompiledModel<'a>) -> Option<Self> {
        let is_static = model.clocks.len() == model.parts.len()
            && model.demands.is_empty()
            && model.processes.is_empty()
            && model
                .nodes
                .iter()
                .all(|node| node.leaf.is_some() || node.plain_threshold.is_some_and(|count| count > 0));
        let parts = model.parts.iter().map(|part| Renewals::of(part).filter(|_| is_static)).collect::<Option<_>>()?;
        let rate = |part: &Part| Some(part.life.as_ref()?.law.age_after(0.0, 1.0, f64::INFINITY).ok()?.recip());
        let failure_rate = model.parts.iter().map(rate).sum::<Option<f64>>().filter(|rate| rate.is_normal())?;
        let outages = vec![Outages::default(); model.nodes.len()];
        Some(Self { model, parts, failure_rate, outages, merging: Default::default(), bounds: Vec::new() })
    }

    /// Simulates one history to its end. `score` gets the start of each window and the outages of the root in it, and
    /// says whether to go on.
    pub fn run(
        &mut self,
        end: f64,
        may_end_early: bool,
        max_work: u64,
        sampler: &mut Sampler,
        mut score: impl FnMut(f64, &Outages) -> bool,
    ) {
        for part in &mut self.parts {
            (part.restored_at, part.fails_at) = (0.0, Renewals::draw(part.life, self.model, sampler));
        }
        let longest = OUTAGES_PER_WINDOW.max(self.model.nodes.len()) as f64 / self.failure_rate;
        let first = FIRST_OUTAGES.max(self.model.nodes.len() as f64) / self.failure_rate;
        let (mut from, mut length) = (0.0, if may_end_early { first } else { longest });
        while from < end && sampler.work < max_work {
            let to = end.min(from + length);
            self.simulate_window([from, to], sampler);
            if !score(from, &self.outages[self.model.root()]) {
                return;
            }
            // Nothing happens until the next event, however far off that is.
            let next = |part: &Renewals| if part.restored_at > to { to } else { part.fails_at };
            let quiet = self.parts.iter().map(next).fold(f64::INFINITY, f64::min) - to;
            (from, length) = (to, quiet.max(0.0) + longest.min(2.0 * length));
        }
    }

    fn simulate_window(&mut self, window: [f64; 2], sampler: &mut Sampler) {
        sampler.work += 1 + self.model.nodes.len() as u64 / BLOCKS_PER_EVENT;
        for (block, node) in self.model.nodes.iter().enumerate() {
            let mut found = std::mem::take(&mut self.outages[block]);
            found.clear();
            match (node.leaf, node.group.zip(node.plain_threshold)) {
                (Some(Leaf::Part(part)), _) => self.parts[part].outages(window, &mut found, self.model, sampler),
                (_, Some((group, threshold))) => self.vote(&group.members, threshold as usize, &mut found),
                _ => unreachable!("the model has only parts and votes"),
            }
            self.outages[block] = found;
        }
    }

    /// The times at which at least so many members are down.
    fn vote(&mut self, members: &[usize], threshold: usize, found: &mut Outages) {
        let Self { outages, merging: [all, spare], bounds, .. } = self;
        all.clear();
        bounds.clear();
        bounds.push(0);
        for own in members.iter().map(|&member| &outages[member]).filter(|own| !own.starts.is_empty()) {
            all.starts.extend_from_slice(&own.starts);
            all.ends.extend_from_slice(&own.ends);
            bounds.push(all.starts.len());
        }
        if bounds.len() <= threshold {
            return;
        }
        all.sort_runs(bounds, spare);
        let (starts, mut count, mut last_end) = (&all.starts[threshold - 1..], 0, f64::NEG_INFINITY);
        found.resize(starts.len() + 1);
        // Slot 0 takes what comes before the first outage. Every step writes, since a branch would be mispredicted.
        for (&start, &end) in starts.iter().zip(&all.ends) {
            found.starts[count + 1] = start;
            count += usize::from((start <= end) & (start > last_end));
            last_end = select_unpredictable(start <= end, end, last_end);
            found.ends[count] = last_end;
        }
        for list in [&mut found.starts, &mut found.ends] {
            list.truncate(count + 1);
            list.remove(0);
        }
    }
}

impl Outages {
    fn clear(&mut self) {
        self.resize(0);
    }

    fn resize(&mut self, length: usize) {
        self.starts.resize(length, 0.0);
        self.ends.resize(length, 0.0);
    }

    /// Sorts the starts and the ends, each by themselves, by merging the sorted runs between some bounds in pairs.
    fn sort_runs(&mut self, bounds: &mut Vec<usize>, spare: &mut Self) {
        let length = self.starts.len();
        spare.resize(length);
        while bounds.len() > 2 {
            if bounds.len().is_multiple_of(2) {
                bounds.push(length);
            }
            for pair in 0..bounds.len() / 2 {
                let [low, middle, high] = [0, 1, 2].map(|offset| bounds[2 * pair + offset]);
                let lists = [&self.starts[low..high], &self.ends[low..high]];
                merge(lists, middle - low, [&mut spare.starts[low..high], &mut spare.ends[low..high]]);
                bounds[pair] = low;
            }
            bounds.truncate(bounds.len() / 2);
            bounds.push(length);
            std::mem::swap(self, spare);
        }
    }
}

/// Merges the two sorted runs in each of two lists. The lists go in step, so that neither waits for its own comparisons.
fn merge(lists: [&[f64]; 2], middle: usize, merged: [&mut [f64]; 2]) {
    // The bits of times that are not negative are in the order of the times.
    let head = |run: &[f64], place: usize| run.get(place).map_or(u64::MAX, |time| time.to_bits());
    let (runs, mut places) = (lists.map(|list| list.split_at(middle)), [[0; 2]; 2]);
    let [first, second] = merged;
    for (first, second) in first.iter_mut().zip(second) {
        for ((slot, (left, right)), place) in [first, second].into_iter().zip(runs).zip(&mut places) {
            let (a, b) = (head(left, place[0]), head(right, place[1]));
            *slot = f64::from_bits(a.min(b));
            *place = [place[0] + usize::from(a <= b), place[1] + usize::from(a > b)];
        }
    }
}
