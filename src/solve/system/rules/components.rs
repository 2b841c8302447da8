//! The cycle of a component: it fails, is found, waits for a crew, is repaired and works again.

use super::Driver;
use crate::ir::structure::Kijima;
use crate::solve::system::{Health, Part, ProofTests};

#[inline]
fn set_health<'a>(driver: &mut impl Driver<'a>, part: usize, health: Health) {
    let block = driver.model().parts[part].block;
    driver.state().blocks[block].health = health;
    driver.start_clock(part, health);
}

/// At the start, after a repair, or when it is replaced.
#[inline]
pub fn start_working<'a>(driver: &mut impl Driver<'a>, part: usize) {
    set_health(driver, part, Health::Working);
}

#[inline]
pub fn fail<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let settings = &driver.model().parts[part];
    driver.end_life(part);
    match (&settings.repair, settings.tests) {
        (None, _) => set_health(driver, part, Health::Failed),
        (_, Some(_)) => set_health(driver, part, Health::Hidden),
        _ => detect(driver, part),
    }
    let model = driver.model();
    driver.state().set_down(model, settings.block, true);
}

/// A test that takes time starts on a working part. One that is down at that moment is not taken out.
pub fn start_test<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let model = driver.model();
    set_health(driver, part, Health::InTest);
    driver.state().set_down(model, model.parts[part].block, true);
}

/// The part goes on with the life that it had.
pub fn end_test<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let (model, block) = (driver.model(), driver.model().parts[part].block);
    driver.state().blocks[block].health = Health::Working;
    driver.resume_life(part);
    driver.state().set_down(model, block, false);
}

/// How a part begins a history.
#[inline]
pub fn begin<'a>(driver: &mut impl Driver<'a>, part: usize, is_failed: bool) {
    if is_failed {
        return fail(driver, part);
    }
    start_working(driver, part);
    if driver.model().parts[part].tests.is_some_and(ProofTests::is_under_way_at_start) {
        start_test(driver, part);
    }
}

/// The failure becomes known, at once or by a proof test. Its repair begins if a crew is free.
#[inline]
pub fn detect<'a>(driver: &mut impl Driver<'a>, part: usize) {
    if let Some(crew) = driver.model().parts[part].crew {
        let (size, crew) = (driver.model().crews[crew], &mut driver.state().crews[crew]);
        if crew.busy >= size {
            crew.waiting.push_back(part);
            return set_health(driver, part, Health::Waiting);
        }
        crew.busy += 1;
    }
    set_health(driver, part, Health::InRepair);
}

/// The crew goes on to the part that has waited longest.
#[inline]
pub fn finish_repair<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let model = driver.model();
    start_working(driver, part);
    if let Some(crew) = model.parts[part].crew {
        match driver.state().crews[crew].waiting.pop_front() {
            Some(next) => set_health(driver, next, Health::InRepair),
            None => driver.state().crews[crew].busy -= 1,
        }
    }
    driver.state().set_down(model, model.parts[part].block, false);
}

/// Fails those of some parts that are working, as a shock does.
pub fn strike<'a>(driver: &mut impl Driver<'a>, parts: impl IntoIterator<Item = usize>) {
    for part in parts {
        let block = driver.model().parts[part].block;
        if driver.state().health(block) == Health::Working {
            fail(driver, part);
        }
    }
}

impl Part {
    /// The virtual age that a repair leaves, after a run from one virtual age to another.
    #[inline]
    pub fn age_after_repair(&self, began_at: f64, failed_at: f64) -> f64 {
        match self.renewal {
            None => 0.0,
            Some((Kijima::LastRun, q)) => began_at + q * (failed_at - began_at),
            Some((Kijima::WholeAge, q)) => q * failed_at,
        }
    }
}
