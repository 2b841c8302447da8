//! When the proof tests of a component start and end.

use super::{Component, value_or};
use crate::numeric::progression::Progression;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProofTests {
    /// Without a start at time 0.
    pub starts: Progression,
    /// A hidden failure is found at the end of a test.
    pub ends: Progression,
    pub duration: f64,
}

impl ProofTests {
    pub fn of(part: &Component) -> Option<Self> {
        let (period, duration) = (part.test_every?.value.0, value_or(&part.test_duration, 0.0));
        let first = value_or(&part.first_test, period);
        let from = |first: f64| Progression { first: if first > 0.0 { first } else { period }, period };
        Some(Self { starts: from(first), ends: from(first + duration), duration })
    }

    pub fn period(self) -> f64 {
        self.ends.period
    }

    /// Whether they take no time, and fall on the multiples of the period.
    pub fn are_plain(self) -> bool {
        self.duration == 0.0 && self.ends.is_of_multiples()
    }

    /// The starts, if the part is down from them.
    pub fn outages(self) -> Option<Progression> {
        (self.duration > 0.0).then_some(self.starts)
    }

    /// All the times at which something happens.
    pub fn instants(self) -> impl Iterator<Item = Progression> {
        self.outages().into_iter().chain([self.ends])
    }

    pub fn is_under_way_at_start(self) -> bool {
        self.ends.first < self.starts.first
    }

    pub fn is_under_way(self, time: f64) -> bool {
        self.starts.count_until(time) + f64::from(self.is_under_way_at_start()) > self.ends.count_until(time)
    }

    /// How long a part runs before its first test, and between two tests.
    pub fn runs(self) -> [f64; 2] {
        [if self.is_under_way_at_start() { 0.0 } else { self.starts.first }, self.period() - self.duration]
    }

    /// The same tests, as if they had always been made.
    pub fn without_delay(self) -> Self {
        Self { starts: self.starts.without_delay(), ends: self.ends.without_delay(), ..self }
    }
}
