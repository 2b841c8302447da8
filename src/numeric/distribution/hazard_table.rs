//! A distribution given by its hazard, integrated by adaptive Lobatto quadrature into a table that doubles its range as
//! later ages are asked for.

use std::sync::RwLock;

use crate::numeric::Interval;
use crate::numeric::quadrature::{self, GAUSS};
use crate::numeric::special::Tail;

/// Below this age the hazard is taken to follow a power law, which is how it can be infinite at zero.
const FIRST_AGE: f64 = 1.0 / (1_u128 << 64) as f64;
/// Limits the time and memory that a hazard with a short period can take.
const MAX_PANELS: usize = 500_000;
/// Once survival is below e^−25, a hazard that stops making sense is read as the end of the support.
const END_OF_SUPPORT_HAZARD: f64 = 25.0;
/// Doubling a greater age would soon overflow.
const MAX_AGE: f64 = 1e307;
/// Relative margins on ages, each well above rounding: the width of the range far out, the reach of the last knot, the
/// overlap of the searches for corners, and the distance kept from a corner.
const FAR_WIDTH: f64 = 1e-10;
const SAME_AGE: f64 = 1e-12;
const CORNER_OVERLAP: f64 = 1e-9;
const INSIDE: f64 = 1e-14;
/// The integral from age 0 is a geometric series over octaves, and diverges if their ratio is 1 but for rounding.
const MIN_GROWTH: f64 = 1e-9;
const OCTAVE_ROUNDING: f64 = 1e-15;
/// The ends that are tried for a first range from zero, over which the hazard stays within a factor of 2.
const FIRST_RANGES: [f64; 4] = [1.0, 1e-2, 1e-5, 1e-9];

pub trait HazardFunction: Send + Sync {
    fn at(&self, age: f64) -> f64;
    /// The ages strictly between the two at which the hazard may jump, bend or peak, in order.
    fn corners(&self, from: f64, to: f64) -> Vec<f64>;
    /// Bounds on the hazard between two ages.
    fn range(&self, from: f64, to: f64) -> Interval;
}

/// Why a hazard defines no distribution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HazardFault {
    Invalid { age: f64, value: f64 },
    InfiniteIntegral,
    TooIrregular { age: f64 },
}

pub struct HazardTable {
    function: Box<dyn HazardFunction>,
    table: RwLock<Knots>,
}

/// The knots depend only on the hazard, never on what was asked first, so results do not depend on that either.
#[derive(Default)]
struct Knots {
    knots: Vec<Knot>,
    corners: Vec<f64>,
    /// The power of the age that the cumulative hazard follows before the first knot.
    first_power: f64,
    /// What stops the table from growing past its last knot.
    fault: Option<HazardFault>,
}

#[derive(Clone, Copy)]
struct Knot {
    age: f64,
    cumulative_hazard: f64,
    error: f64,
    /// The hazard up to the next knot, if that is constant.
    level: Option<f64>,
}

impl Knots {
    fn covers(&self, age: f64) -> bool {
        self.fault.is_some()
            || self.knots.last().is_some_and(|last| last.age >= age || last.cumulative_hazard.is_infinite())
    }
}

impl std::fmt::Debug for HazardTable {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("HazardTable")
    }
}

impl HazardTable {
    pub fn new(function: Box<dyn HazardFunction>) -> Self {
        Self { function, table: RwLock::default() }
    }

    pub fn at(&self, age: f64) -> Result<Tail, HazardFault> {
        if age < 0.0 {
            return Ok(Tail::BEFORE);
        }
        let (knot, first_power, fault) = self.knot_before(age)?;
        match fault.map_or_else(|| self.past_knot(knot, first_power, age), Err) {
            Err(HazardFault::Invalid { .. }) if knot.cumulative_hazard > END_OF_SUPPORT_HAZARD => Ok(Tail::AFTER),
            outcome => outcome,
        }
    }

    fn past_knot(&self, knot: Knot, first_power: f64, age: f64) -> Result<Tail, HazardFault> {
        let cumulative_hazard = if age < knot.age {
            knot.cumulative_hazard * (age / knot.age).powf(first_power)
        } else if knot.cumulative_hazard.is_infinite() || age == knot.age {
            knot.cumulative_hazard
        } else if let Some(level) = knot.level {
            knot.cumulative_hazard + level * (age - knot.age)
        } else {
            knot.cumulative_hazard + GAUSS.apply(knot.age, age, &mut |age| self.checked(age))?
        };
        // A formula such as `shape * (age / scale)^shape / age` has a limit at zero but no value there.
        let hazard =
            self.checked(age).or_else(|fault| if age == 0.0 { self.checked(FIRST_AGE) } else { Err(fault) })?;
        Ok(Tail { cumulative_hazard, hazard })
    }

    /// A bound on age × hazard, far out.
    pub fn tail_power(&self) -> f64 {
        const FAR: f64 = 1e60;
        Some(FAR * self.function.range(FAR, FAR * (1.0 + FAR_WIDTH)).high)
            .filter(|&power| power >= 0.0)
            .unwrap_or(f64::INFINITY)
    }

    /// The error of the cumulative hazard up to an age.
    pub fn error_at(&self, age: f64) -> f64 {
        self.knot_before(age).map_or(0.0, |(knot, ..)| if age < knot.age { 0.0 } else { knot.error })
    }

    pub fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        self.with_table_to(to, |table| {
            let first = table.corners.partition_point(|&corner| corner <= from);
            table.corners[first..].iter().copied().take_while(|&corner| corner < to).collect()
        })
    }

    /// The last knot up to an age (or else the first), and the fault that lies between it and that age, if any.
    fn knot_before(&self, age: f64) -> Result<(Knot, f64, Option<HazardFault>), HazardFault> {
        self.with_table_to(age, |table| {
            let index = table.knots.partition_point(|knot| knot.age <= age);
            let Some(&knot) = table.knots.get(index.saturating_sub(1)) else {
                return Err(table.fault.unwrap_or(HazardFault::InfiniteIntegral));
            };
            let beyond = index == table.knots.len() && age > knot.age * (1.0 + SAME_AGE);
            Ok((knot, table.first_power, table.fault.filter(|_| beyond)))
        })
    }

    fn with_table_to<T>(&self, age: f64, read: impl FnOnce(&Knots) -> T) -> T {
        {
            let table = self.table.read().expect("no thread panics while it holds the table");
            if table.covers(age) {
                return read(&table);
            }
        }
        let mut table = self.table.write().expect("no thread panics while it holds the table");
        while !table.covers(age) {
            let grown = if table.knots.is_empty() { self.start(&mut table) } else { self.double(&mut table) };
            table.fault = grown.err();
        }
        read(&table)
    }

    fn checked(&self, age: f64) -> Result<f64, HazardFault> {
        let value = self.function.at(age);
        if value >= 0.0 { Ok(value) } else { Err(HazardFault::Invalid { age, value }) }
    }

    fn start(&self, table: &mut Knots) -> Result<(), HazardFault> {
        let octave = |from: f64| GAUSS.apply(from, 2.0 * from, &mut |age| self.checked(age));
        let (earlier, later) = (octave(0.25 * FIRST_AGE)?, octave(0.5 * FIRST_AGE)?);
        let growth = if earlier > 0.0 { later / earlier } else { 2.0 };
        if growth < 1.0 + MIN_GROWTH || !later.is_finite() {
            return Err(HazardFault::InfiniteIntegral);
        }
        let cumulative_hazard = later / (1.0 - 1.0 / growth);
        table.first_power = growth.log2();
        table.knots.push(Knot {
            age: FIRST_AGE,
            cumulative_hazard,
            error: OCTAVE_ROUNDING * cumulative_hazard / (growth - 1.0),
            level: None,
        });
        Ok(())
    }

    fn double(&self, table: &mut Knots) -> Result<(), HazardFault> {
        let mut last = table.knots[table.knots.len() - 1];
        if table.knots.len() > MAX_PANELS || last.age > MAX_AGE {
            return Err(HazardFault::TooIrregular { age: last.age });
        }
        // A hazard that is regular at zero needs none of the short ranges that one like 1/√age does.
        let is_regular = |end: &f64| {
            Some(self.function.range(0.0, *end))
                .is_some_and(|range| range.high <= 2.0 * range.low && range.high.is_finite())
        };
        let first_end = FIRST_RANGES.into_iter().filter(|_| last.age == FIRST_AGE).find(is_regular);
        let end = first_end.unwrap_or(2.0 * last.age);
        // The search starts a little early, so that a corner exactly at a power of two is listed too.
        let mut corners = self.function.corners(last.age * (1.0 - CORNER_OVERLAP), end);
        corners.retain(|corner| table.corners.last().is_none_or(|known| corner > known));
        table.corners.extend(&corners);
        for stop in corners.into_iter().chain([end]) {
            if stop <= last.age {
                continue;
            }
            let range = self.function.range(last.age * (1.0 + INSIDE), stop * (1.0 - INSIDE));
            if let Some(knot) =
                table.knots.last_mut().filter(|_| range.is_point() && (0.0..f64::INFINITY).contains(&range.low))
            {
                knot.level = Some(range.low);
                last = Knot {
                    age: stop,
                    cumulative_hazard: last.cumulative_hazard + range.low * (stop - last.age),
                    ..last
                };
                table.knots.push(last);
                continue;
            }
            for panel in quadrature::panels(last.age, stop, last.cumulative_hazard, &mut |age| self.checked(age))? {
                let cumulative_hazard = last.cumulative_hazard + panel.integral;
                last = Knot { age: panel.to, cumulative_hazard, error: last.error + panel.error, level: None };
                table.knots.push(last);
            }
        }
        Ok(())
    }
}
