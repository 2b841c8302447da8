//! The corners of a formula, where it stops being smooth in time, by bisection with interval arithmetic.
//!
//! An integrator that only samples would step over `if time > 1000 h and time < 1000.1 h`. Interval arithmetic
//! cannot miss it. Changes of sign count as corners too, since a narrow smooth peak sits where some difference passes
//! through zero.

use super::{Formula, Instruction, Point};
use crate::ir::Clock;
use crate::numeric::{Binary, FAR_FUTURE, Interval, Unary, first_where};

/// The width, relative to the position, to which a corner is located.
const RESOLUTION: f64 = 2.0 * f64::EPSILON;
/// Enough to locate one corner at any scale. Intervals overestimate, so a search can be fruitless and must end.
const TRIES_PER_CORNER: usize = 2500;
/// Limits the memory that a short period can take over a long horizon.
const MAX_CORNERS: usize = 1_000_000;
/// A corner before this time is at time zero, towards which bisection would otherwise go on until underflow.
const MIN_CORNER: f64 = 1e-100;
/// Rounding can show one corner several times within this relative distance. A corner is reported with this many digits
/// if that moves it by no more than rounding.
const SAME_CORNER: f64 = 1e-11;
const ROUND_DIGITS: usize = 14;
/// Sample ages: a middling, a short and a long one, none of them round, so that they miss a model's own thresholds; and
/// both sides of each constant, which may be such a threshold.
const TYPICAL_AGE: f64 = 41.0;
const EXTREME_AGES: [f64; 2] = [0.37, 5300.0];
const JUST_BELOW: f64 = 0.999;
const JUST_ABOVE: f64 = 1.001;
/// Separate searches for one corner agree to within these relative distances of each other, and of the round number.
const MIN_SEPARATION: f64 = 16.0 * RESOLUTION;
const MAX_ROUNDING_SHIFT: f64 = 4.0 * RESOLUTION;

impl Point<'_> {
    /// The same point, with one clock running through an interval.
    pub fn spread(&self, clock: Clock, readings: Interval) -> Point<'_, Interval> {
        Point { state: self.state, clocks: self.clocks.map(Interval::point) }.with(clock, readings)
    }
}

impl Formula {
    /// Bounds on the formula's values.
    pub fn range(&self, region: &Point<'_, Interval>) -> Interval {
        self.ranges(region, self.instructions.len(), &mut Vec::new())
    }

    fn ranges(&self, region: &Point<'_, Interval>, count: usize, registers: &mut Vec<Interval>) -> Interval {
        registers.clear();
        for instruction in &self.instructions[..count] {
            let read = |register: &super::Register| registers[register.index()];
            let range = match instruction {
                Instruction::Constant(value) => Interval::point(value.value()),
                Instruction::Variable(slot) => Interval::point(region.state[*slot]),
                Instruction::Clock(clock) => region.clocks[*clock as usize],
                Instruction::Unary(operation, operand) => operation.interval(read(operand)),
                Instruction::Binary(operation, left, right) => operation.interval(read(left), read(right)),
                Instruction::Select(condition, then, otherwise) => match read(condition) {
                    Interval { low: 1.0, high: 1.0 } => read(then),
                    Interval { low: 0.0, high: 0.0 } => read(otherwise),
                    _ => read(then).hull(read(otherwise)),
                },
                Instruction::Measure(inner, argument) => inner.range(region, read(argument)),
            };
            registers.push(range);
        }
        registers[count - 1]
    }

    /// The readings of a clock strictly between `from` and `to` at which the formula may jump, bend or peak.
    pub fn corners(&self, point: &Point<'_>, clock: Clock, from: f64, to: f64) -> Vec<f64> {
        self.corners_along(from, to, |readings| point.spread(clock, readings))
    }

    /// The same, along any path through the clocks.
    pub fn corners_along<'a>(&self, from: f64, to: f64, region: impl Fn(Interval) -> Point<'a, Interval>) -> Vec<f64> {
        let mut corners = Vec::new();
        let mut registers = Vec::new();
        for (position, instruction) in
            self.instructions.iter().enumerate().filter(|(_, instruction)| can_break(instruction))
        {
            let mut may_break = |low: f64, high: f64| {
                let result = self.ranges(&region(Interval::new(low, high)), position + 1, &mut registers);
                breaks(instruction, result, &registers)
            };
            corners.extend(search(from, to, &mut may_break));
        }
        tidy(&mut corners, from, to);
        corners
    }

    /// Whether it has an instruction that can make it periodic.
    pub fn recurs(&self) -> bool {
        self.instructions.iter().any(|instruction| {
            matches!(
                instruction,
                Instruction::Binary(Binary::Modulo, ..) | Instruction::Unary(Unary::Sin | Unary::Cos, _)
            )
        })
    }

    /// A time that no period of it is likely to exceed: the largest constant, or inverse of one, in what it repeats.
    pub fn time_scale(&self) -> f64 {
        let (mut scales, mut longest): (Vec<f64>, f64) = (Vec::new(), 1.0);
        for instruction in self.instructions.iter() {
            let of = |register: &super::Register| scales[register.index()];
            scales.push(match instruction {
                Instruction::Constant(value) if value.value().is_normal() => {
                    value.value().abs().max(value.value().abs().recip())
                }
                Instruction::Unary(_, operand) | Instruction::Measure(_, operand) => of(operand),
                Instruction::Binary(_, left, right) | Instruction::Select(_, left, right) => of(left).max(of(right)),
                _ => 1.0,
            });
            match instruction {
                Instruction::Binary(Binary::Modulo, ..) => longest = longest.max(scales[scales.len() - 1]),
                Instruction::Unary(Unary::Sin | Unary::Cos, _) => {
                    longest = longest.max(std::f64::consts::TAU * scales[scales.len() - 1])
                }
                _ => {}
            }
        }
        longest
    }

    /// Its constants, which are where a comparison in it is likely to change.
    pub fn constants(&self) -> Vec<f64> {
        let of_instruction = |instruction: &Instruction| match instruction {
            Instruction::Constant(constant) => vec![constant.value()],
            Instruction::Measure(inner, _) => inner.formulas().into_iter().flat_map(Self::constants).collect(),
            _ => Vec::new(),
        };
        self.instructions.iter().flat_map(of_instruction).collect()
    }

    /// Sample points that stand for every sojourn in a state, since over an interval of sojourns no formula would look
    /// constant.
    pub fn sample_ages<'a>(&self, state: &'a [f64]) -> Vec<Point<'a>> {
        let mut ages = vec![TYPICAL_AGE];
        if self.uses(Clock::Sojourn) || self.uses(Clock::Age) {
            let constants = self.constants().into_iter().filter(|constant| constant.is_normal() && *constant > 0.0);
            ages.extend(constants.flat_map(|age| [JUST_BELOW * age, JUST_ABOVE * age]).chain(EXTREME_AGES));
        }
        ages.into_iter().map(|age| Point::at(state, 0.0).with(Clock::Sojourn, age).with(Clock::Age, age)).collect()
    }

    /// The mission time from which the formula no longer depends on `time` or `entered`, if there is one.
    pub fn settles(&self, point: &Point<'_>) -> Option<f64> {
        let is_settled = |from: f64| {
            let later = Interval::new(from, f64::INFINITY);
            self.range(&point.spread(Clock::Time, later).with(Clock::Entered, later)).is_point()
        };
        // Far enough out, anything that decays is zero and anything that grows has overflowed.
        is_settled(FAR_FUTURE).then(|| first_where(|from| Ok::<_, ()>(is_settled(from))).ok()).flatten()
    }
}

/// Sorts corners, and drops those that are not clearly apart from each other and from the ends.
pub fn tidy(corners: &mut Vec<f64>, from: f64, to: f64) {
    let apart = |earlier: f64, later: f64| later - earlier > MIN_SEPARATION * later.abs();
    corners.retain(|&corner| apart(from, corner) && apart(corner, to) && corner > MIN_CORNER);
    corners.sort_by(f64::total_cmp);
    corners.dedup_by(|later, earlier| !apart(*earlier, *later));
}

fn can_break(instruction: &Instruction) -> bool {
    use Binary::{And, Divide, Multiply, Or, Power};
    match instruction {
        Instruction::Unary(operation, _) => {
            matches!(operation, Unary::Floor | Unary::Ceil | Unary::Ln | Unary::Log10 | Unary::Sin | Unary::Cos)
        }
        Instruction::Binary(operation, ..) => !matches!(operation, Multiply | Divide | Power | And | Or),
        Instruction::Measure(..) => true,
        _ => false,
    }
}

fn breaks(instruction: &Instruction, result: Interval, registers: &[Interval]) -> bool {
    let read = |register: &super::Register| registers[register.index()];
    // An interval that holds everything only says that the operation was undefined there.
    let changes_sign = result.low <= 0.0 && result.high > 0.0 && result != Interval::EVERYTHING;
    match instruction {
        Instruction::Unary(operation, operand) => changes_sign || operation.may_break(read(operand)),
        Instruction::Binary(operation, left, right) => changes_sign || operation.may_break(read(left), read(right)),
        Instruction::Measure(inner, argument) => inner.may_break(read(argument)),
        _ => false,
    }
}

/// Bisects from the left wherever a break is possible.
fn search(from: f64, to: f64, may_break: &mut impl FnMut(f64, f64) -> bool) -> Vec<f64> {
    let mut corners: Vec<f64> = Vec::new();
    let mut pending = vec![(from, to)];
    let mut tries = 0;
    while let Some((low, high)) = pending.pop() {
        tries += 1;
        if tries > TRIES_PER_CORNER || corners.len() >= MAX_CORNERS {
            break;
        }
        // The halves overlap a little, or a change of sign exactly between them would be in neither.
        if !may_break(low, high * (1.0 + RESOLUTION)) {
            continue;
        }
        let middle = 0.5 * low + 0.5 * high;
        if high - low > RESOLUTION * high && high > MIN_CORNER {
            pending.extend([(middle, high), (low, middle)]);
        } else if corners.last().is_none_or(|&last| high - last > SAME_CORNER * high) {
            // Corners are mostly round numbers, and a measure asked at exactly that number should find it there.
            let round = crate::source::wording::round_to_digits(high, ROUND_DIGITS);
            corners.push(if (round - high).abs() <= MAX_ROUNDING_SHIFT * high { round } else { high });
            tries = 0;
        }
    }
    corners
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::formula::Builder;
    use crate::source::{Sources, Span};

    /// `operation(time, constant)`, and then `outer(that, limit)` if given.
    fn formula(operation: Binary, constant: f64, outer: Option<(Binary, f64)>) -> Formula {
        let mut builder = Builder::default();
        let (time, constant) = (builder.add(Instruction::Clock(Clock::Time)), builder.constant(constant));
        let mut result = builder.binary(operation, time, constant);
        if let Some((operation, limit)) = outer {
            let limit = builder.constant(limit);
            result = builder.binary(operation, result, limit);
        }
        builder.finish(result, Span::new(Sources::default().add("", String::new()), 0..0))
    }

    #[test]
    fn finds_every_edge_of_a_narrow_periodic_window() {
        let window = formula(Binary::Modulo, 24.0, Some((Binary::Less, 0.001)));
        assert_eq!(window.corners(&Point::ANYWHERE, Clock::Time, 0.0, 50.0), [0.001, 24.0, 24.001, 48.0, 48.001]);
    }

    #[test]
    fn finds_a_change_of_sign_at_the_very_middle() {
        assert_eq!(formula(Binary::Subtract, 8.0, None).corners(&Point::ANYWHERE, Clock::Time, 0.0, 16.0), [8.0]);
    }

    #[test]
    fn tells_when_a_formula_settles() {
        assert_eq!(formula(Binary::Min, 336.0, None).settles(&Point::ANYWHERE), Some(336.0));
        assert_eq!(formula(Binary::Modulo, 24.0, None).settles(&Point::ANYWHERE), None);
    }
}
