//! The clocks of components, and the driver that samples the rules of a system with them.

use super::sampler::Sampler;
use super::state::{EventTiming, SimulationState, just_after};
use crate::numeric::progression::Progression;
use crate::solve::system::rules::{self, Driver};
use crate::solve::system::{CompiledModel, Health, Leaf, ProofTests, SystemState};

#[derive(Clone, Copy, Default)]
pub struct PartClock {
    /// Whether `fails_at` is one of the fixed values of its life.
    is_fixed: bool,
    /// What its clock is set for while it works.
    next: NextEvent,
    /// Its virtual age at the time `since`, from when it has aged at this speed. A repair begins at `since` too.
    age: f64,
    pub since: f64,
    pub speed: f64,
    /// The virtual age at which its present run began, and that at which it will end.
    began_at: f64,
    fails_at: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum NextEvent {
    /// A failure, or a renewal by its age.
    #[default]
    EndOfLife,
    RenewalByCalendar,
    /// The start of a test that takes time.
    Test,
}

impl PartClock {
    pub fn new(age: f64) -> Self {
        Self { age, began_at: age, speed: 1.0, ..Self::default() }
    }

    #[inline]
    pub fn age_at(&self, time: f64) -> f64 {
        self.age + (time - self.since) * self.speed
    }
}

pub struct Sampling<'s, 'a> {
    sim: &'s mut SimulationState<'a>,
    sampler: &'s mut Sampler,
}

impl<'a> Driver<'a> for Sampling<'_, 'a> {
    #[inline]
    fn model(&self) -> &'a CompiledModel<'a> {
        self.sim.model
    }

    #[inline]
    fn state(&mut self) -> &mut SystemState {
        &mut self.sim.system
    }

    #[inline]
    fn end_life(&mut self, part: usize) {
        self.sim.event_cost += self.sim.model.parts[part].repair_cost;
        let clock = &mut self.sim.parts[part];
        clock.age = self.sim.model.parts[part].age_after_repair(clock.began_at, clock.age_at(self.sim.now));
    }

    #[inline(always)]
    fn start_clock(&mut self, part: usize, health: Health) {
        let (settings, sim) = (&self.sim.model.parts[part], &mut *self.sim);
        let timer = if health == Health::InReplacement { &settings.replacement } else { &settings.repair };
        match (health, timer, settings.tests) {
            (Health::Working, ..) => sim.draw_life(part, self.sampler),
            (Health::InRepair | Health::InReplacement, Some(timer), _) => {
                let (duration, is_fixed) = sim.draw(timer, 0.0, 1.0, self.sampler);
                sim.parts[part].since = sim.now;
                sim.set_timer(part, duration, is_fixed);
            }
            (Health::Hidden | Health::InTest, _, Some(tests)) => {
                if health == Health::InTest {
                    let clock = &mut sim.parts[part];
                    (clock.age, clock.since) = (clock.age_at(sim.now), sim.now);
                }
                sim.schedule(part, tests.ends.next_after(just_after(sim.now)))
            }
            _ => sim.stop(part),
        }
    }

    fn renew(&mut self, part: usize) {
        self.sim.event_cost += self.sim.model.parts[part].replace_cost;
        self.sim.parts[part].age = 0.0;
    }

    fn order(&mut self, shelf: usize) {
        let (shelf, sim) = (&self.sim.model.shelves[shelf], &mut *self.sim);
        let clock =
            shelf.clocks.clone().find(|&clock| !sim.running[clock].is_on_order).expect("each order has a clock");
        let (time, is_fixed) = self.sampler.unbiased(|sampler| sim.draw(&shelf.lead_time, 0.0, 1.0, sampler));
        (sim.running[clock].is_on_order, sim.running[clock].started) = (true, sim.now);
        sim.set_timer(clock, time, is_fixed);
    }

    fn resume_life(&mut self, part: usize) {
        self.sim.parts[part].since = self.sim.now;
        self.sim.schedule_life(part);
    }

    fn spare_starts(&mut self, _: usize, chance: f64) -> bool {
        self.sampler.branch(&[chance, 1.0 - chance]) == 0
    }

    fn time_tolerance(&mut self, group: usize, begins: bool) {
        let (Some((timer, clock)), sim) = (&self.sim.model.nodes[group].tolerance, &mut *self.sim) else { return };
        if !begins {
            return sim.stop(*clock);
        }
        let (time, is_fixed) = self.sampler.unbiased(|sampler| sim.draw(timer, 0.0, 1.0, sampler));
        sim.running[*clock].started = sim.now;
        sim.set_timer(*clock, time, is_fixed);
    }

    fn set_speed(&mut self, leaf: Leaf, speed: f64) {
        match leaf {
            Leaf::Part(part) => self.sim.set_speed(part, speed),
            Leaf::Process(process) if speed == 0.0 => self.sim.pause(process),
            Leaf::Process(process) => self.sim.resume(process, self.sampler),
        }
    }

    fn count_work(&mut self, blocks: usize) {
        /// Looking at so many blocks takes as long as a plain event.
        const BLOCKS_PER_EVENT: u64 = 4;
        self.sampler.work += 1 + blocks as u64 / BLOCKS_PER_EVENT;
    }
}

impl<'a> SimulationState<'a> {
    #[inline]
    pub(super) fn driver<'s>(&'s mut self, sampler: &'s mut Sampler) -> Sampling<'s, 'a> {
        Sampling { sim: self, sampler }
    }

    #[inline]
    pub fn health(&self, part: usize) -> Health {
        self.system.health(self.model.parts[part].block)
    }

    /// Lets some parts and shocks of a history that has just begun start later. They must depend on no others, and not on
    /// the calendar. If one of them is being repaired, or awaits that, all start at once.
    pub fn postpone(&mut self, clocks: &[usize], delay: f64) {
        let is_busy = |&clock: &usize| {
            clock < self.parts.len() && !matches!(self.health(clock), Health::Working | Health::Failed)
        };
        if delay > 0.0 && !clocks.iter().any(is_busy) {
            for &clock in clocks {
                self.queue.set(clock, self.queue.due(clock) + delay);
                self.parts.get_mut(clock).into_iter().for_each(|part| part.since += delay);
            }
        }
    }

    /// Of a working part, at a time in the present sojourn.
    pub fn age_at(&self, part: usize, time: f64) -> f64 {
        self.parts[part].age_at(time)
    }

    /// Whether a part that has run stands still without having been renewed.
    pub fn waits_with_used_life(&self, part: usize) -> bool {
        self.parts[part].speed == 0.0 && self.parts[part].age > 0.0 && self.health(part) == Health::Working
    }

    /// Whether its clock is set for the end of a test, or for the start or the end of a replacement.
    pub(super) fn awaits_maintenance(&self, part: usize) -> bool {
        match self.health(part) {
            Health::Working => self.awaits_renewal(part),
            health => matches!(health, Health::Hidden | Health::InTest | Health::InReplacement),
        }
    }

    /// Of a working part.
    fn awaits_renewal(&self, part: usize) -> bool {
        match self.parts[part].next {
            NextEvent::EndOfLife => self.is_replaced_first(part),
            next => next == NextEvent::RenewalByCalendar,
        }
    }

    /// Whether a clock is set for the start of a test, or of a replacement that takes time.
    pub(super) fn starts_planned_outage(&self, clock: usize) -> bool {
        self.parts.get(clock).is_some_and(|part| {
            (part.next == NextEvent::Test
                || self.model.parts[clock].replacement.is_some() && self.awaits_renewal(clock))
                && self.health(clock) == Health::Working
        })
    }

    #[inline]
    fn is_replaced_first(&self, part: usize) -> bool {
        let replace_at = self.model.parts[part].replace_at;
        replace_at <= self.parts[part].fails_at && replace_at.is_finite()
    }

    #[inline]
    pub(super) fn part_event(&mut self, part: usize, sampler: &mut Sampler) {
        match self.health(part) {
            Health::Working if self.parts[part].next == NextEvent::Test => {
                rules::start_test(&mut self.driver(sampler), part)
            }
            Health::InTest => rules::end_test(&mut self.driver(sampler), part),
            Health::Working if self.awaits_renewal(part) => self.replace(part, sampler),
            Health::InReplacement => rules::finish_replacement(&mut self.driver(sampler), part),
            Health::Working => rules::fail(&mut self.driver(sampler), part),
            Health::InRepair => rules::finish_repair(&mut self.driver(sampler), part),
            _ => rules::detect(&mut self.driver(sampler), part),
        }
    }

    /// A test that starts at the very time of a renewal by the calendar still takes place, if the part is up then.
    fn replace(&mut self, part: usize, sampler: &mut Sampler) {
        let starts = self.model.parts[part].tests.and_then(ProofTests::outages);
        let is_tested_now = self.parts[part].next == NextEvent::RenewalByCalendar
            && starts.is_some_and(|starts| {
                starts.count_until(just_after(self.now)) > starts.count_until(2.0 * self.now - just_after(self.now))
            });
        rules::replace(&mut self.driver(sampler), part);
        if is_tested_now && self.health(part) == Health::Working {
            rules::start_test(&mut self.driver(sampler), part);
        }
    }

    /// Makes the next event of a working part its failure.
    pub(super) fn force_failure(&mut self, part: usize, time: f64) {
        let replace_at = self.model.parts[part].replace_at;
        self.parts[part].next = NextEvent::EndOfLife;
        self.parts[part].fails_at = self.parts[part].age_at(time).min(replace_at.next_down());
    }

    /// From its present virtual age.
    #[inline]
    fn draw_life(&mut self, part: usize, sampler: &mut Sampler) {
        let (settings, PartClock { age, speed, .. }) = (&self.model.parts[part], self.parts[part]);
        let (fails_at, is_fixed) = match &settings.life {
            Some(life) => sampler.unbiased(|sampler| self.draw(life, age, settings.max_speed, sampler)),
            None => (f64::INFINITY, false),
        };
        self.parts[part] =
            PartClock { is_fixed, next: NextEvent::EndOfLife, age, since: self.now, speed, began_at: age, fails_at };
        self.schedule_life(part);
    }

    #[inline]
    fn schedule_life(&mut self, part: usize) {
        let PartClock { age, speed, fails_at, is_fixed, .. } = self.parts[part];
        let (end, is_fixed) = match self.is_replaced_first(part) {
            true => (self.model.parts[part].replace_at, true),
            false => (fails_at, is_fixed),
        };
        // What stands still does not fail, but it is replaced if it is too old already.
        let wait = match end - age {
            left if speed == 1.0 => left.max(0.0),
            left if speed > 0.0 => left.max(0.0) / speed,
            ..=0.0 if self.is_replaced_first(part) => 0.0,
            _ => f64::INFINITY,
        };
        self.set_timer(part, wait, is_fixed);
        let settings = &self.model.parts[part];
        if settings.tests.is_some() || settings.replace_every.is_finite() {
            self.schedule_by_calendar(part, self.now + wait);
        }
    }

    /// Sets the clock for a renewal or a test that comes before the end of the life. In a tie, the renewal comes first and
    /// the test last.
    fn schedule_by_calendar(&mut self, part: usize, end_of_life: f64) {
        let (settings, now) = (&self.model.parts[part], just_after(self.now));
        let (mut next, mut due) = (NextEvent::EndOfLife, end_of_life);
        if settings.replace_every.is_finite() {
            let renewal = Progression::multiples_of(settings.replace_every).next_after(now);
            if renewal <= just_after(due) {
                (next, due) = (NextEvent::RenewalByCalendar, renewal);
            }
        }
        let test = settings.tests.and_then(ProofTests::outages).map(|starts| starts.next_after(now));
        if let Some(test) = test.filter(|&test| just_after(test) < due) {
            (next, due) = (NextEvent::Test, test);
        }
        self.parts[part].next = next;
        if next != NextEvent::EndOfLife {
            self.schedule(part, due);
        }
    }

    fn set_speed(&mut self, part: usize, speed: f64) {
        if self.parts[part].speed == speed || self.health(part) != Health::Working {
            self.parts[part].speed = speed;
            return;
        }
        let clock = &mut self.parts[part];
        (clock.age, clock.since, clock.speed) = (clock.age_at(self.now), self.now, speed);
        // An event that is due at this very instant still happens.
        if self.queue.due(part) > just_after(self.now) || self.system.event == 0 {
            let earlier = self.timings[part];
            self.schedule_life(part);
            // A fixed life whose speed has changed by chance has no one cause.
            if matches!(earlier, EventTiming::Lagged(_)) && self.parts[part].next == NextEvent::EndOfLife {
                self.timings[part] = EventTiming::Lagged(f64::NEG_INFINITY);
            }
        }
    }
}
