//! Times that recur at equal intervals, such as those of a periodic test.

/// Two times are the same if they differ by less than this share, which is a few dozen roundings.
const SAME_TIME: f64 = 1e-14;

/// The times `first`, `first + period`, and so on. The first is above zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progression {
    pub first: f64,
    pub period: f64,
}

pub fn is_same_time(first: f64, second: f64) -> bool {
    (first - second).abs() <= SAME_TIME * first.max(second)
}

/// The least time after which tests at some intervals all fall together again, among so many multiples of the longest.
pub fn common_period(periods: &[f64], max_multiple: u32) -> Option<f64> {
    /// A number of tests this near to a whole number, relatively, counts as whole. It allows for intervals typed to 12
    /// digits.
    const TOLERANCE: f64 = 1e-11;
    super::common_multiple(periods, max_multiple, TOLERANCE)
}

impl Progression {
    pub fn multiples_of(period: f64) -> Self {
        Self { first: period, period }
    }

    /// Whether the times are multiples of the period. They are then computed with one rounding less.
    pub fn is_of_multiples(self) -> bool {
        self.first == self.period
    }

    /// How many there are up to a time. One at that very time counts.
    pub fn count_until(self, time: f64) -> f64 {
        let slack = 1.0 + 2.0 * f64::EPSILON;
        match self.is_of_multiples() {
            true => (time / self.period * slack).floor(),
            false => (((time * slack - self.first) / self.period).floor() + 1.0).max(0.0),
        }
    }

    /// The time with a number, counted from 1.
    pub fn nth(self, number: f64) -> f64 {
        if self.is_of_multiples() { number * self.period } else { (number - 1.0).mul_add(self.period, self.first) }
    }

    /// The count up to a time, and how long ago the last was; or the time itself, if there has been none.
    pub fn split(self, time: f64) -> (f64, f64) {
        let count = self.count_until(time);
        let since = match count == 0.0 || self.is_of_multiples() {
            true => (-count).mul_add(self.period, time),
            false => (1.0 - count).mul_add(self.period, time - self.first),
        };
        (count, since.max(0.0))
    }

    pub fn next_after(self, time: f64) -> f64 {
        self.nth(self.count_until(time) + 1.0)
    }

    /// Those after one time, up to another.
    pub fn between(self, from: f64, to: f64) -> impl Iterator<Item = f64> {
        (self.count_until(from) as usize + 1..=self.count_until(to) as usize).map(move |number| self.nth(number as f64))
    }

    /// The same progression, continued back into the first period.
    pub fn without_delay(self) -> Self {
        let is_multiple = is_same_time(self.first, (self.first / self.period).round() * self.period);
        Self { first: if is_multiple { self.period } else { self.first % self.period }, ..self }
    }

    /// Whether two with one period come to have the same times.
    pub fn is_in_phase_with(self, other: Self) -> bool {
        is_same_time(self.first, other.first + ((self.first - other.first) / self.period).round() * self.period)
            || is_same_time(other.first, self.first + ((other.first - self.first) / self.period).round() * self.period)
    }
}
