//! The adaptive Lobatto quadrature of `numeric::quadrature`, breadth first, for a function that is cheapest to evaluate
//! at many times at once and whose values carry errors.

use super::bounded::Bounded;
use crate::numeric::quadrature::{AcceptanceTest, Bisection, LOBATTO};
use crate::solve::Attempt;

/// Limits on the time and memory that an irregular integrand can take.
const MAX_ROUNDS: usize = 200;
pub const MAX_PANELS: usize = 200_000;
/// A small panel need only meet the tolerance on this share of its range's integral, so a thousand together still do.
const SHARE_OF_TOTAL: f64 = 0.001;
/// The narrowest panel that is bisected, in units of the resolution. The nodes of a narrower one would coincide.
const MIN_WIDTH: f64 = 32.0;
/// At a loose tolerance the halves may be little better than the whole, so the change is reported with this margin.
const SAFETY: f64 = 4.0;

/// A function that is not negative.
#[derive(Clone, Copy)]
pub struct Integrand<'a> {
    pub values: &'a dyn Fn(&[f64]) -> Attempt<Vec<Bounded>>,
    /// It cannot tell two times apart that differ by less than this share of themselves.
    pub resolution: f64,
}

pub struct Panel {
    pub from: f64,
    pub to: f64,
    /// The range that it is a part of.
    range: usize,
    pub integral: Bounded,
}

impl<'a> Integrand<'a> {
    pub fn new(values: &'a dyn Fn(&[f64]) -> Attempt<Vec<Bounded>>) -> Self {
        Self { values, resolution: 8.0 * f64::EPSILON }
    }
}

/// The ends, and the breaks that lie between them, in order.
pub fn cuts(ends: &[f64], breaks: &[f64]) -> Vec<f64> {
    let (first, last) = (ends[0], ends[ends.len() - 1]);
    let mut cuts: Vec<f64> =
        ends.iter().chain(breaks.iter().filter(|&&time| first < time && time < last)).copied().collect();
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    cuts
}

/// The integral between each two neighbours among some ends. Each is good to the tolerance of itself plus the floor.
/// The function may jump or be steep at the breaks.
pub fn between(
    ends: &[f64],
    breaks: &[f64],
    tolerance: f64,
    floor: f64,
    function: Integrand<'_>,
) -> Attempt<Vec<Bounded>> {
    Ok(sums_of(panels(ends, breaks, tolerance, floor, function)?, ends))
}

/// The same by one application of the rule between each two breaks, which leaves its error to the caller.
pub fn unchecked(ends: &[f64], breaks: &[f64], function: Integrand<'_>) -> Attempt<Vec<Bounded>> {
    Ok(sums_of(first_panels(ends, breaks, function)?, ends))
}

fn sums_of(panels: Vec<Panel>, ends: &[f64]) -> Vec<Bounded> {
    let mut sums = vec![Bounded::ZERO; ends.len() - 1];
    panels.into_iter().for_each(|panel| sums[panel.range] = sums[panel.range] + panel.integral);
    sums
}

fn first_panels(ends: &[f64], breaks: &[f64], function: Integrand<'_>) -> Attempt<Vec<Panel>> {
    let range_of = |from: f64| ends.partition_point(|&end| end <= from) - 1;
    measured(cuts(ends, breaks).windows(2).map(|pair| (pair[0], pair[1], range_of(pair[0]))).collect(), function)
}

/// The panels that [`between`] adds up. Each is bisected until the rule gives it the same integral as its halves.
pub fn panels(
    ends: &[f64],
    breaks: &[f64],
    tolerance: f64,
    floor: f64,
    function: Integrand<'_>,
) -> Attempt<Vec<Panel>> {
    let (mut open, mut done, mut sums) =
        (first_panels(ends, breaks, function)?, Vec::new(), vec![floor; ends.len() - 1]);
    let min_width = MIN_WIDTH * function.resolution;
    let test = AcceptanceTest { tolerance, share_of_total: SHARE_OF_TOTAL, min_width, safety: SAFETY };
    for round in 0..=MAX_ROUNDS {
        let middle = |panel: &Panel| 0.5 * (panel.from + panel.to);
        let halves = open
            .iter()
            .flat_map(|panel| [(panel.from, middle(panel), panel.range), (middle(panel), panel.to, panel.range)]);
        let halves = measured(halves.collect(), function)?;
        let mut totals = sums.clone();
        halves.iter().for_each(|half| totals[half.range] += half.integral.value);
        let (is_last, mut halves) = (round == MAX_ROUNDS || open.len() > MAX_PANELS, halves.into_iter());
        for whole in std::mem::take(&mut open) {
            let (Some(left), Some(right)) = (halves.next(), halves.next()) else { unreachable!("each has two halves") };
            let fine = left.integral + right.integral;
            let (change, noise) = ((fine.value - whole.integral.value).abs(), fine.error + whole.integral.error);
            let panel = Bisection { from: whole.from, to: whole.to, integral: fine.value, change, noise };
            if let Some(error) = test.error(panel, totals[whole.range], is_last || (change + noise).is_nan()) {
                sums[whole.range] += fine.value;
                done.push(Panel { integral: fine + Bounded { value: 0.0, error }, ..whole });
            } else {
                open.extend([left, right]);
            }
        }
        if open.is_empty() {
            break;
        }
    }
    Ok(done)
}

/// The integrals of several functions over the panels between some cuts. `values` gives all of them at each time. No panel
/// is refined: the error is the change on bisecting it.
pub fn many(
    cuts: &[f64],
    resolution: f64,
    values: impl Fn(&[f64]) -> Attempt<Vec<Vec<Bounded>>>,
) -> Attempt<Vec<Bounded>> {
    let mut sums = Vec::new();
    for ends in cuts.windows(2) {
        let middle = 0.5 * (ends[0] + ends[1]);
        let panels = [(ends[0], ends[1]), (ends[0], middle), (middle, ends[1])];
        let times: Vec<f64> = panels.iter().flat_map(|&(from, to)| LOBATTO.nodes_in(from, to, resolution)).collect();
        let values = values(&times)?;
        sums.resize(values[0].len(), Bounded::ZERO);
        for (function, sum) in sums.iter_mut().enumerate() {
            let [whole, left, right] = std::array::from_fn(|panel| {
                applied(panels[panel], values[panel * LOBATTO.nodes.len()..].iter().map(|all| all[function]))
            });
            let error = SAFETY * (left.value + right.value - whole.value).abs();
            *sum = *sum + left + right + Bounded { value: 0.0, error };
        }
    }
    Ok(sums)
}

/// The rule on one panel, from the values at its nodes.
fn applied((from, to): (f64, f64), values: impl Iterator<Item = Bounded>) -> Bounded {
    let weighted =
        values.zip(&LOBATTO.weights).map(|(value, weight)| value * Bounded::rounded(weight * (to - from), 8.0));
    weighted.fold(Bounded::ZERO, |sum, term| sum + term)
}

/// Applies the rule once to each panel, given by its ends and its range, with one call of the function.
pub fn measured(panels: Vec<(f64, f64, usize)>, function: Integrand<'_>) -> Attempt<Vec<Panel>> {
    let nodes = |&(from, to, _): &(f64, f64, usize)| LOBATTO.nodes_in(from, to, function.resolution);
    let values = (function.values)(&panels.iter().flat_map(nodes).collect::<Vec<_>>())?;
    let panel = |((from, to, range), values): ((f64, f64, usize), &[Bounded])| Panel {
        from,
        to,
        range,
        integral: applied((from, to), values.iter().copied()),
    };
    Ok(panels.into_iter().zip(values.chunks(LOBATTO.nodes.len())).map(panel).collect())
}
