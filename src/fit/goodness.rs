//! Goodness of fit: chi-square on classes of equal probability, and Kolmogorov and Smirnov's distance.
//!
//! Under the fitted model each life has a level between 0 and 1, and the levels should be uniform. A censored life has
//! a range of levels, over which it is spread evenly; with complete data both statistics are then the classical ones.
//! Their distributions depend on the censoring and on what was estimated, so they are simulated.

use rand::RngExt;
use rayon::prelude::*;

use super::estimate::{Estimated, Estimator};
use super::life::{Life, Q, Values};
use super::likelihood::{Run, Sample};
use crate::ir::fit::{Ending, Observation};
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::{KaplanMeier, Spell};
use crate::numeric::random::{Stream, stream};
use crate::numeric::special::chi_square_p;

/// The simulated samples are at most this large. Scaled by the root of the size, the distance no longer depends on it.
const LARGEST: f64 = 2000.0;
const ROUND: usize = 50;
/// Simulation stops once this many samples fit worse than the data, or at the most samples, or rows in all.
const ENOUGH_WORSE: usize = 100;
const MAX_SAMPLES: usize = 2000;
const MAX_ROWS: usize = 200_000;

pub struct Goodness {
    pub distance: f64,
    /// Nothing if samples like the data cannot be fitted.
    pub distance_p: Option<Estimate>,
    /// Nothing if there are too few lives.
    pub chi_square: Option<ChiSquare>,
}

pub struct ChiSquare {
    pub statistic: f64,
    pub classes: usize,
    pub p: Option<Estimate>,
}

/// By Mann and Wald for a test at 5%, but with at least five lives expected in each.
fn classes_for(lives: f64) -> usize {
    (4.0 * (2.0 * ((lives - 1.0) / 1.644_853_6).powi(2)).powf(0.2)).round().min((lives / 5.0).floor()) as usize
}

/// The distance, and chi-square with so many classes.
fn statistics(sample: &Sample<'_>, values: Values, classes: usize) -> Option<[f64; 2]> {
    let life = sample.life(values)?;
    // At each level: a jump in the number of lives below it, a change in the slope of that, and whether a class ends.
    let mut marks: Vec<(f64, f64, f64, bool)> =
        (1..=classes).map(|class| (class as f64 / classes as f64, 0.0, 0.0, true)).collect();
    sample.each_run(&life, values[Q], &[], |run| match levels(run) {
        [low, high] if high - low < 1e-9 => marks.push((high, run.row.count, 0.0, false)),
        [low, high] => marks.extend(
            [(low, 1.0), (high, -1.0)].map(|(level, sign)| (level, 0.0, sign * run.row.count / (high - low), false)),
        ),
    });
    marks.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.3.cmp(&b.3)));
    let lives: f64 = sample.rows.iter().map(|row| row.count).sum();
    let (mut below, mut slope, mut last, mut before_class) = (0.0, 0.0, 0.0, 0.0);
    let (mut distance, mut chi_square, expected) = (0_f64, 0.0, lives / classes as f64);
    for (level, jump, bend, ends_class) in marks {
        below += slope * (level - last);
        distance = distance.max((below / lives - level).abs()).max(((below + jump) / lives - level).abs());
        (below, slope, last) = (below + jump, slope + bend, level);
        if ends_class {
            chi_square += (below - std::mem::replace(&mut before_class, below) - expected).powi(2) / expected;
        }
    }
    Some([distance, chi_square]).filter(|both| both.iter().all(|value| value.is_finite()))
}

pub fn levels(run: &Run<'_>) -> [f64; 2] {
    let start = run.worn_at_entry();
    let level = |time: f64| -(start - run.life.worn(run.age + time)).exp_m1();
    match run.row.ending {
        Ending::Failed(time) => [level(time); 2],
        Ending::Survived(time) => [level(time), 1.0],
        Ending::Between(after, by) => [level(after), level(by)],
    }
}

pub fn goodness(estimator: &Estimator<'_>, estimated: &Estimated, seed: u64) -> Option<Goodness> {
    let (rows, free) = (estimator.sample.rows, estimated.free.iter().filter(|&&is_free| is_free).count());
    let lives: f64 = rows.iter().map(|row| row.count).sum();
    let classes = Some(classes_for(lives)).filter(|&classes| classes >= free + 2);
    let [distance, statistic] = statistics(&estimator.sample, estimated.values, classes.unwrap_or(1))?;
    let twins = Twins::new(estimator, estimated.values, lives);
    let scaled = distance * (lives / twins.rows.len() as f64).sqrt();
    // Estimating and censoring both make the distance smaller, so Massart's bound holds for any of them.
    let bound = 2.0 * (-2.0 * lives * distance * distance).exp();
    let is_complete = rows.iter().all(|row| matches!(row.ending, Ending::Failed(_)));
    let [distance_p, simulated_p] = match bound {
        ..1e-6 if is_complete || classes.is_none() => [Some(Estimate::between(0.0, bound)), None],
        _ => twins.shares_worse([scaled, statistic], classes.filter(|_| lives <= LARGEST).unwrap_or(1), seed),
    };
    let chi_square = classes.map(|classes| {
        let p = chi_square_p(statistic, classes - 1 - free);
        ChiSquare {
            statistic,
            classes,
            p: if is_complete { Some(Estimate::relative(p, 1e-9)) } else { simulated_p.filter(|_| lives <= LARGEST) },
        }
    });
    Some(Goodness { distance, distance_p, chi_square })
}

/// Makes samples from the fitted model that are observed as the data were.
struct Twins<'a> {
    estimator: &'a Estimator<'a>,
    values: Values,
    /// One for each life.
    rows: Vec<Observation>,
    failures: Vec<Ending>,
    /// The distribution of the time at which watching stops.
    watching: KaplanMeier,
}

impl<'a> Twins<'a> {
    fn new(estimator: &'a Estimator<'a>, values: Values, lives: f64) -> Self {
        let (all, mut rows, mut passed) = (estimator.sample.rows, Vec::new(), 0.5);
        let share = if estimator.sample.renewal.is_some() { 1.0 } else { (LARGEST / lives).min(1.0) };
        for row in all {
            passed += row.count * share;
            rows.resize((passed as usize).min(LARGEST as usize), Observation { count: 1.0, ..*row });
        }
        let spell = |row: &Observation| Spell { entry: 0.0, end: row.end(), has_failed: !row.is_failure(), count: 1.0 };
        let failures = rows.iter().filter(|row| row.is_failure()).map(|row| row.ending).collect();
        Self { estimator, values, watching: KaplanMeier::new(rows.iter().map(spell).collect()), rows, failures }
    }

    /// For both statistics, the share of such samples that fit worse after they have been fitted in turn.
    fn shares_worse(&self, observed: [f64; 2], classes: usize, seed: u64) -> [Option<Estimate>; 2] {
        let Some(life) = self.estimator.sample.life(self.values).filter(|_| !self.failures.is_empty()) else {
            return [None; 2];
        };
        let twin = |index: usize| {
            let rows = self.draw(&life, &mut stream(seed, "\ngoodness", index));
            let values = self.estimator.estimate_again(&rows, self.values)?;
            statistics(&Sample { rows: &rows, ..self.estimator.sample }, values, classes)
        };
        let cost = self.rows.len() * (1 + 5 * usize::from(self.estimator.sample.renewal.is_some()))
            + 100 * self.estimator.sample.hidden_moments();
        let (most, mut tried, mut fitted, mut worse) = ((MAX_ROWS / cost).clamp(2 * ROUND, MAX_SAMPLES), 0, 0, [0; 2]);
        while tried < most && (worse[0] < ENOUGH_WORSE || classes > 1 && worse[1] < ENOUGH_WORSE) {
            for found in (tried..tried + ROUND).into_par_iter().filter_map(twin).collect::<Vec<_>>() {
                fitted += 1;
                (0..2).for_each(|test| worse[test] += usize::from(found[test] >= observed[test] * (1.0 - 1e-6)));
            }
            tried += ROUND;
        }
        worse.map(|worse| {
            let (count, p) = (fitted as f64 + 1.0, (worse as f64 + 1.0) / (fitted as f64 + 1.0));
            (2 * fitted >= tried).then(|| Estimate::new(p, 1.96 * (p * (1.0 - p) / count).sqrt() + 1.0 / count))
        })
    }

    fn draw(&self, life: &Life, stream: &mut Stream) -> Vec<Observation> {
        let (mut age, mut asset) = (0.0, None);
        let twin =
            |row: &Observation| {
                age = if asset.replace(row.asset) == Some(row.asset) { age } else { 0.0 };
                let level = Run { life, row, age }.worn_at_entry() - (-stream.random::<f64>()).ln_1p();
                let length = (life.family.inverse(level).unwrap_or_else(|| life.age_at(level)) - age)
                    .max(if age > 0.0 { 0.0 } else { f64::MIN });
                let ending = self.observe(length, row, stream);
                age = self.estimator.sample.age_after(
                    age,
                    length.min(Observation::new(ending).end()).max(0.0),
                    self.values[Q],
                );
                Observation { ending, ..*row }
            };
        self.rows.iter().map(twin).collect()
    }

    /// A unit that survived was watched for just that long. One that failed would have been watched for longer, as
    /// others were. A failure is recorded in the way of its own row, or else of some other.
    fn observe(&self, length: f64, row: &Observation, stream: &mut Stream) -> Ending {
        let (watched, way) = match row.ending {
            Ending::Survived(time) => (time, self.failures[stream.random_range(0..self.failures.len())]),
            Ending::Between(after, by) if after <= row.entry => (by, row.ending),
            _ => {
                let steps = &self.watching.steps;
                let first = steps.partition_point(|step| step.time < row.end());
                let level =
                    stream.random::<f64>() * first.checked_sub(1).map_or(1.0, |earlier| steps[earlier].survival);
                (
                    steps
                        .get(steps.partition_point(|step| step.survival > level).max(first))
                        .map_or(f64::INFINITY, |step| step.time),
                    row.ending,
                )
            }
        };
        match way {
            _ if length > watched => Ending::Survived(watched),
            Ending::Between(after, _) if after <= row.entry && watched.is_finite() => {
                Ending::Between(row.entry, watched)
            }
            Ending::Between(after, by) => {
                let start = after + ((length - after) / (by - after)).floor() * (by - after);
                Ending::Between(
                    start.max(row.entry),
                    (start + by - after).min(watched).max(row.entry + 1e-6 * (by - after)),
                )
            }
            _ => Ending::Failed(length),
        }
    }
}
