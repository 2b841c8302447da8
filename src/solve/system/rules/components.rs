//! The cycle of a component: it fails, is found, waits for a spare and a crew, is repaired and works again.

use super::Driver;
use crate::ir::structure::Kijima;
use crate::solve::system::{CompiledModel, Health, Part, ProofTests};

#[inline]
fn set_health<'a>(driver: &mut impl Driver<'a>, part: usize, health: Health) {
    let block = driver.model().parts[part].block;
    driver.state().blocks[block].health = health;
    driver.start_clock(part, health);
}

/// At the start, after a repair, or when it is replaced.
#[inline]
fn start_working<'a>(driver: &mut impl Driver<'a>, part: usize) {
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

/// A working part is renewed as planned. That needs no crew and no spare.
pub fn replace<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let model = driver.model();
    driver.renew(part);
    if model.parts[part].replacement.is_none() {
        return start_working(driver, part);
    }
    set_health(driver, part, Health::InReplacement);
    driver.state().set_down(model, model.parts[part].block, true);
}

pub fn finish_replacement<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let model = driver.model();
    start_working(driver, part);
    driver.state().set_down(model, model.parts[part].block, false);
}

/// The failure becomes known, at once or by a proof test. It orders a spare, and takes one if the shelf has any.
#[inline]
pub fn detect<'a>(driver: &mut impl Driver<'a>, part: usize) {
    if let Some(number) = driver.model().parts[part].shelf {
        driver.order(number);
        let (count, shelf) = (driver.model().shelves[number].count, &mut driver.state().shelves[number]);
        shelf.on_order += 1;
        if shelf.on_order > count {
            shelf.waiting.push_back(part);
            return set_health(driver, part, Health::AwaitingSpare);
        }
    }
    ask_for_crew(driver, part);
}

/// An item arrives, and goes to the part that has waited longest.
pub fn deliver<'a>(driver: &mut impl Driver<'a>, shelf: usize) {
    let shelf = &mut driver.state().shelves[shelf];
    shelf.on_order -= 1;
    if let Some(part) = shelf.waiting.pop_front() {
        ask_for_crew(driver, part);
    }
}

/// The repair begins if a crew is free. If not, the part queues behind all that have its priority or a better one.
#[inline]
fn ask_for_crew<'a>(driver: &mut impl Driver<'a>, part: usize) {
    let CompiledModel { parts, crews, .. } = driver.model();
    if let Some(crew) = parts[part].crew {
        let (size, crew) = (crews[crew], &mut driver.state().crews[crew]);
        if crew.busy >= size {
            let ahead = crew.waiting.partition_point(|&other| parts[other].priority <= parts[part].priority);
            crew.waiting.insert(ahead, part);
            return set_health(driver, part, Health::Waiting);
        }
        crew.busy += 1;
    }
    set_health(driver, part, Health::InRepair);
}

/// The crew goes on to the first part in its queue.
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
    let model = driver.model();
    let strike = |part: usize| {
        if driver.state().health(model.parts[part].block) == Health::Working {
            fail(driver, part);
        }
    };
    if model.has_priorities {
        model.by_priority(parts).into_iter().for_each(strike)
    } else {
        parts.into_iter().for_each(strike)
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
