//! The long run of an independent part that each repair and each replacement renews, by the renewal-reward theorem.

use super::Component;
use crate::numeric::Estimate;
use crate::numeric::distribution::{Distribution, Family, HazardFault};
use crate::numeric::special::Tail;
use crate::solve::formula::Point;
use crate::solve::{Attempt, BoundDistribution, Settings, hazard_fault};

/// Means over one cycle, each divided by the mean length of a cycle.
#[derive(Clone, Copy)]
pub struct LongRun {
    pub failures: Estimate,
    pub replacements: Estimate,
    pub up: Estimate,
    pub down: Estimate,
}

/// Nothing unless the part has such cycles, of a finite mean length.
pub fn long_run(part: &Component, settings: &Settings) -> Attempt<Option<LongRun>> {
    let (Some(life), Some(repair), None, None, None) =
        (&part.life, &part.repair, part.renewal, part.replace_every, part.test_every)
    else {
        return Ok(None);
    };
    let never = || Ok(Distribution::Family(Family::Fixed { value: 0.0 }));
    let at = |law: &BoundDistribution| law.at(&Point::ANYWHERE);
    let (law, repair, replacement) = (at(life)?, at(repair)?, part.replace_duration.as_ref().map_or_else(never, at)?);
    let cycle = || {
        let (failed, run) = match part.replace_at.map(|age| age.value.0) {
            // A renewal comes before a failure at the very same age.
            Some(age) => (
                law.probability(if law.has_atom_at(age) { age.next_down() } else { age })?,
                law.integral_to(age, Tail::survival)?,
            ),
            None => (Estimate::ONE, law.mean()?),
        };
        Ok::<_, HazardFault>((failed, run, failed * repair.mean()? + (Estimate::ONE - failed) * replacement.mean()?))
    };
    let (failed, run, down) = cycle().map_err(|fault| hazard_fault(fault, life.span, settings))?;
    let length = run + down;
    let [failures, replacements, up, down] = [failed, Estimate::ONE - failed, run, down].map(|own| own / length);
    Ok(length.value().is_normal().then_some(LongRun { failures, replacements, up, down }))
}
