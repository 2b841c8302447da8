//! The round of a component: it ages, fails, is found, waits for a crew, is repaired and runs again.

use super::sampler::Sampler;
use super::state::{Onset, SimulationState, just_after};
use crate::ir::structure::Kijima;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Health {
    #[default]
    Working,
    /// Failed, until a test finds it.
    Hidden,
    Waiting,
    InRepair,
    Failed,
}

#[derive(Clone, Copy, Default)]
pub struct Condition {
    pub health: Health,
    /// Whether `fails_at` is one of the fixed values of its life.
    is_fated: bool,
    /// Its virtual age at the time `since`, from when it has aged at this speed.
    age: f64,
    since: f64,
    pub speed: f64,
    /// The virtual age at which its present run began, and that at which it will end.
    began_at: f64,
    fails_at: f64,
}

impl Condition {
    pub fn new(age: f64) -> Self {
        Self { age, began_at: age, speed: 1.0, ..Self::default() }
    }

    /// When its speed last changed, or its repair began.
    pub fn since(&self) -> f64 {
        self.since
    }

    #[inline]
    pub fn age_at(&self, time: f64) -> f64 {
        self.age + (time - self.since) * self.speed
    }
}

impl SimulationState<'_> {
    /// Whether its clock is set for a test or a replacement.
    pub(super) fn awaits_maintenance(&self, part: usize) -> bool {
        match self.parts[part].health {
            Health::Working => self.is_replaced_first(part),
            health => health == Health::Hidden,
        }
    }

    #[inline]
    fn is_replaced_first(&self, part: usize) -> bool {
        let replace_at = self.model.parts[part].replace_at;
        replace_at <= self.parts[part].fails_at && replace_at.is_finite()
    }

    #[inline]
    pub(super) fn part_event(&mut self, part: usize, sampler: &mut Sampler) {
        match self.parts[part].health {
            Health::Working if self.is_replaced_first(part) => {
                self.parts[part].age = 0.0;
                self.begin_run(part, sampler);
            }
            Health::Working => self.fail_part(part, sampler),
            Health::InRepair => self.finish_repair(part, sampler),
            _ => self.send_to_repair(part, sampler),
        }
    }

    /// Makes the next event of a working part its failure.
    pub(super) fn cut_life_short(&mut self, part: usize, time: f64) {
        let replace_at = self.model.parts[part].replace_at;
        self.parts[part].fails_at = self.parts[part].age_at(time).min(replace_at.next_down());
    }

    /// Starts it working, from its present virtual age.
    #[inline]
    pub(super) fn begin_run(&mut self, part: usize, sampler: &mut Sampler) {
        let (settings, age) = (&self.model.parts[part], self.parts[part].age);
        let (fails_at, is_fated) = match &settings.life {
            Some(life) => sampler.fairly(|sampler| self.draw(life, age, settings.fastest, sampler)),
            None => (f64::INFINITY, false),
        };
        let speed = self.parts[part].speed;
        self.parts[part] =
            Condition { health: Health::Working, is_fated, age, since: self.now, speed, began_at: age, fails_at };
        self.schedule_life(part);
    }

    #[inline]
    fn schedule_life(&mut self, part: usize) {
        let Condition { age, speed, fails_at, is_fated, .. } = self.parts[part];
        let (end, is_fixed) = match self.is_replaced_first(part) {
            true => (self.model.parts[part].replace_at, true),
            false => (fails_at, is_fated),
        };
        // What stands still does not fail, but it is replaced if it is too old already.
        let wait = match end - age {
            left if speed == 1.0 => left.max(0.0),
            left if speed > 0.0 => left.max(0.0) / speed,
            ..=0.0 if self.is_replaced_first(part) => 0.0,
            _ => f64::INFINITY,
        };
        self.wind(part, wait, is_fixed);
    }

    pub(super) fn set_speed(&mut self, part: usize, speed: f64) {
        let condition = &mut self.parts[part];
        if condition.speed == speed {
            return;
        } else if condition.health != Health::Working {
            condition.speed = speed;
            return;
        }
        (condition.age, condition.since, condition.speed) = (condition.age_at(self.now), self.now, speed);
        // An event that is due at this very instant still happens.
        if self.queue.due(part) > just_after(self.now) || self.events == 0 {
            let earlier = self.onsets[part];
            self.schedule_life(part);
            // A fixed life whose speed has changed by chance has no one cause.
            if matches!(earlier, Onset::After(_)) {
                self.onsets[part] = Onset::After(f64::NEG_INFINITY);
            }
        }
    }

    #[inline]
    pub(super) fn fail_part(&mut self, part: usize, sampler: &mut Sampler) {
        let (settings, condition) = (&self.model.parts[part], &mut self.parts[part]);
        condition.age = match settings.renewal {
            None => 0.0,
            Some((Kijima::LastRun, q)) => condition.began_at + q * (condition.age_at(self.now) - condition.began_at),
            Some((Kijima::WholeAge, q)) => q * condition.age_at(self.now),
        };
        match (&settings.repair, settings.test_every) {
            (None, _) => {
                condition.health = Health::Failed;
                self.stop(part);
            }
            (_, Some(period)) => {
                condition.health = Health::Hidden;
                self.schedule(part, ((just_after(self.now) / period).floor() + 1.0) * period);
            }
            _ => self.send_to_repair(part, sampler),
        }
        self.set_down(settings.block, true);
    }

    #[inline]
    fn send_to_repair(&mut self, part: usize, sampler: &mut Sampler) {
        if let Some(crew) = self.model.parts[part].crew {
            let (busy, waiting) = &mut self.crews[crew];
            if *busy >= self.model.crews[crew] {
                waiting.push_back(part);
                self.parts[part].health = Health::Waiting;
                return self.stop(part);
            }
            *busy += 1;
        }
        self.begin_repair(part, sampler);
    }

    #[inline]
    fn begin_repair(&mut self, part: usize, sampler: &mut Sampler) {
        let Some(repair) = &self.model.parts[part].repair else { return };
        let (duration, is_fixed) = self.draw(repair, 0.0, 1.0, sampler);
        (self.parts[part].health, self.parts[part].since) = (Health::InRepair, self.now);
        self.wind(part, duration, is_fixed);
    }

    #[inline]
    fn finish_repair(&mut self, part: usize, sampler: &mut Sampler) {
        let settings = &self.model.parts[part];
        self.begin_run(part, sampler);
        if let Some(crew) = settings.crew {
            match self.crews[crew].1.pop_front() {
                Some(next) => self.begin_repair(next, sampler),
                None => self.crews[crew].0 -= 1,
            }
        }
        self.set_down(settings.block, false);
    }
}
