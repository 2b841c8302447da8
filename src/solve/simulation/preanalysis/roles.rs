//! How long the members of a `standby` take to reach their long-run shares of the running time.
//!
//! A repaired member waits as a spare, so the roles change only when a running member fails. That takes lives, and not
//! repair times, even if all is memoryless. It does not matter where the members are interchangeable.

use super::warm_up::{TIME_CONSTANTS, shock_rate, time_to_fail};

use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::system::symmetry::are_interchangeable;
use crate::solve::system::{CompiledModel, Leaf, Logic, Part};

/// The block of each such group, with its time.
pub fn role_mixing_times(model: &CompiledModel<'_>) -> Vec<(usize, f64)> {
    let (mut times, mut outages) = (Vec::new(), None);
    for (place, group) in model.nodes.iter().enumerate().filter_map(|(place, node)| Some((place, node.group?))) {
        let Logic::Standby { need, .. } = group.logic else { continue };
        // A member that wears out for good drops out, in a time that the warm-up of its parts already covers.
        let lasts = |&&member: &&usize| {
            let parts = || model.nodes[member].held.iter().filter_map(|&block| part_at(block, model));
            parts().any(|part| part.repair.is_some()) || parts().next().is_some() && parts().all(Part::is_passive)
        };
        let members: Vec<usize> = group.members.iter().filter(lasts).copied().collect();
        if members.len() <= need || members.iter().all(|&member| are_interchangeable(member, members[0], model)) {
            continue;
        }
        let outages = outages.get_or_insert_with(|| rough_outages(model));
        let runs = members.iter().map(|&member| outages[member].frequency.recip()).filter(|&run| run < LONGEST_LIFE);
        let (shortest, slowest) = runs.fold((f64::INFINITY, 0.0_f64), |(low, high), run| (low.min(run), high.max(run)));
        // Two members relax at the sum of their rates, and the weaker one's share must fall by the ratio of the rates.
        let time = if members.len() == 2 {
            shortest * (TIME_CONSTANTS + (slowest / shortest).ln())
        } else {
            TIME_CONSTANTS * slowest
        };
        times.extend(time.is_finite().then_some((place, time)));
    }
    times
}

/// For each block, about the share of the time for which it runs. The members of a `standby` that needs one take turns,
/// each for as long as it lasts.
pub fn running_shares(model: &CompiledModel<'_>) -> Vec<f64> {
    let (mut shares, outages) = (vec![1.0; model.nodes.len()], rough_outages(model));
    for group in model.nodes.iter().filter_map(|node| node.group) {
        let Logic::Standby { need: 1, .. } = group.logic else { continue };
        let run = |&member: &usize| outages[member].frequency.recip().min(LONGEST_LIFE);
        let round: f64 = group.members.iter().map(run).sum();
        for member in &group.members {
            model.nodes[*member].held.iter().for_each(|&block| shares[block] *= run(member) / round);
        }
    }
    shares
}

fn part_at<'a>(block: usize, model: &'a CompiledModel<'_>) -> Option<&'a Part> {
    if let Some(Leaf::Part(part)) = model.nodes[block].leaf { Some(&model.parts[part]) } else { None }
}

#[derive(Clone, Copy, Default)]
struct Outages {
    frequency: f64,
    unavailability: f64,
}

/// The approximate outages of each block while it runs. A redundant group counts only its most likely cut set, which
/// errs towards a longer warm-up.
fn rough_outages(model: &CompiledModel<'_>) -> Vec<Outages> {
    let mut blocks: Vec<Outages> = Vec::new();
    for (place, node) in model.nodes.iter().enumerate() {
        let outages = match (part_at(place, model), node.group) {
            (Some(part), _) => of_part(part, model),
            (_, Some(group)) => {
                let mut members: Vec<Outages> = group.members.iter().map(|&member| blocks[member]).collect();
                members.sort_by(|a, b| b.unavailability.total_cmp(&a.unavailability));
                match group.threshold().unwrap_or(members.len()) {
                    1 => members.into_iter().fold(Outages::default(), Outages::or),
                    count => members.into_iter().take(count).reduce(Outages::and).unwrap_or_default(),
                }
            }
            _ => Outages::default(),
        };
        blocks.push(outages);
    }
    blocks
}

fn of_part(part: &Part, model: &CompiledModel<'_>) -> Outages {
    let Some(repair) = &part.repair else {
        return Outages { frequency: 0.0, unavailability: f64::from(part.life.is_some()) };
    };
    let frequency = failure_frequency(part, model);
    let outage = repair.law.age_after(0.0, 1.0, LONGEST_LIFE).unwrap_or(0.0) + 0.5 * part.test_interval();
    Outages { frequency, unavailability: (frequency * outage).min(1.0) }
}

/// About how often a part fails while it runs. It is zero for one that is not repaired.
pub fn failure_frequency(part: &Part, model: &CompiledModel<'_>) -> f64 {
    let run = part.life.as_ref().map(|life| time_to_fail(&life.law, part)).filter(|&run| run > 0.0);
    if part.repair.is_some() { run.map_or(0.0, f64::recip) + shock_rate(part, model) } else { 0.0 }
}

impl Outages {
    fn or(self, other: Self) -> Self {
        let unavailability = (self.unavailability + other.unavailability).min(1.0);
        Self { frequency: self.frequency + other.frequency, unavailability }
    }

    fn and(self, other: Self) -> Self {
        let frequency = self.frequency * other.unavailability + other.frequency * self.unavailability;
        Self { frequency, unavailability: self.unavailability * other.unavailability }
    }
}
