//! When each clock is due, with the earliest always at hand.

/// A tournament tree. A key is the bits of a time above the number of its clock, so that the least is the next.
#[derive(Clone)]
pub struct Queue {
    keys: Vec<u128>,
    first_leaf: usize,
}

const NEVER: u128 = key(f64::INFINITY, 0);

const fn key(time: f64, clock: usize) -> u128 {
    (time.to_bits() as u128) << 64 | clock as u128
}

fn time_of(key: u128) -> f64 {
    f64::from_bits((key >> 64) as u64)
}

impl Queue {
    pub fn new(clocks: usize) -> Self {
        let first_leaf = clocks.next_power_of_two();
        Self { keys: vec![NEVER; 2 * first_leaf], first_leaf }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.keys.copy_from_slice(&other.keys);
    }

    pub fn clear(&mut self) {
        self.keys.fill(NEVER);
    }

    /// The time must not be negative.
    #[inline]
    pub fn set(&mut self, clock: usize, time: f64) {
        let (mut place, mut least) = (self.first_leaf + clock, key(time, clock));
        self.keys[place] = least;
        while place > 1 {
            // A branch here would be mispredicted half of the time.
            let rival = self.keys[place ^ 1];
            least = std::hint::select_unpredictable(rival < least, rival, least);
            place /= 2;
            self.keys[place] = least;
        }
    }

    pub fn due(&self, clock: usize) -> f64 {
        time_of(self.keys[self.first_leaf + clock])
    }

    /// The earliest time, and its clock.
    #[inline]
    pub fn next(&self) -> (f64, usize) {
        (time_of(self.keys[1]), self.keys[1] as u64 as usize)
    }

    /// Visits each clock that is due by a time.
    pub fn each_due_by(&self, time: f64, visit: &mut impl FnMut(usize)) {
        self.descend(1, time, visit);
    }

    fn descend(&self, place: usize, time: f64, visit: &mut impl FnMut(usize)) {
        if time_of(self.keys[place]) > time {
        } else if place >= self.first_leaf {
            visit(place - self.first_leaf);
        } else {
            self.descend(2 * place, time, visit);
            self.descend(2 * place + 1, time, visit);
        }
    }
}
