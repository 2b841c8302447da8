//! Goodness of fit: the chi-square test on classes of equal probability, and the Kolmogorov-Smirnov test.
//!
//! The probability integral transform gives each life a level between 0 and 1, and the levels should be uniform. A
//! censored life has a range of levels, over which it is spread evenly; with complete data both statistics are the
//! classical ones. Their distributions depend on the censoring and on what was estimated, so the p-values come from a
//! parametric bootstrap.

use rand::RngExt;
use rayon::prelude::*;

use super::Z_95;
use super::estimate::{Estimator, PointEstimate};
use super::life::Values;
use super::likelihood::{Run, Sample};
use super::populations::Life;
use crate::ir::fit::{Ending, Observation};
use crate::ir::life_model::Q;
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::{KaplanMeier, Spell};
use crate::numeric::random::{Stream, stream};
use crate::numeric::special::chi_square_p;

/// The simulated samples are at most this large. Scaled by the root of the size, the distance no longer depends on it.
const MAX_SAMPLE_SIZE: f64 = 2000.0;
/// Samples are simulated in parallel rounds of this many.
const SAMPLES_PER_ROUND: usize = 50;
/// Simulation stops once this many samples fit worse than the data, which gives the p-value to about 10%. It also stops
/// at `MAX_SAMPLES` samples, or `MAX_ROWS` rows in all.
const ENOUGH_WORSE: usize = 100;
const MAX_SAMPLES: usize = 2000;
const MAX_ROWS: usize = 200_000;
/// In rows: the extra cost of a run in a renewal fit, which scans `q`, and the cost of a latent failure time.
const RENEWAL_EXTRA_COST: usize = 5;
const LATENT_TIME_COST: usize = 100;
/// A narrower range of levels is taken as a point, since dividing by its width would magnify rounding.
const MIN_LEVEL_RANGE: f64 = 1e-9;
/// If a bound on the p-value is below this, the bound is reported and nothing is simulated.
const NEGLIGIBLE_P: f64 = 1e-6;
/// The relative error of a p-value from the chi-square distribution.
const CHI_SQUARE_ERROR: f64 = 1e-9;
/// A simulated statistic within this share of the observed one is a tie, and counts as worse.
const TIE_MARGIN: f64 = 1e-6;
/// A simulated interval keeps at least this share of its width after the entry, so that it is not empty.
const MIN_INTERVAL_SHARE: f64 = 1e-6;

pub struct Goodness {
    pub distance: f64,
    /// `None` if samples like the data cannot be fitted.
    pub distance_p: Option<Estimate>,
    /// `None` if there are too few lives.
    pub chi_square: Option<ChiSquare>,
}

pub struct ChiSquare {
    pub statistic: f64,
    pub classes: usize,
    pub p: Option<Estimate>,
}

/// Mann and Wald's number of classes for a test at 5%, but with at least five lives expected in each.
fn classes_for(lives: f64) -> usize {
    (4.0 * (2.0 * ((lives - 1.0) / 1.644_853_6).powi(2)).powf(0.2)).round().min((lives / 5.0).floor()) as usize
}

/// The Kolmogorov-Smirnov distance, and the chi-square statistic with this many classes.
fn statistics(sample: &Sample<'_>, values: Values, classes: usize) -> Option<[f64; 2]> {
    let life = sample.life(values)?;
    // At each level: a jump in the number of lives below it, a change in the slope of that, and whether a class ends.
    let mut marks: Vec<(f64, f64, f64, bool)> =
        (1..=classes).map(|class| (class as f64 / classes as f64, 0.0, 0.0, true)).collect();
    sample.each_run(&life, &values, &[], |run| match levels(run) {
        [low, high] if high - low < MIN_LEVEL_RANGE => marks.push((high, run.row.count, 0.0, false)),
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

/// The range of the fitted distribution function in which a run's life lies, conditional on its entry.
pub fn levels(run: &Run<'_>) -> [f64; 2] {
    let start = run.entry_cumulative_hazard();
    let level = |time: f64| -(start - run.life.cumulative_hazard(run.age + time)).exp_m1();
    match run.row.ending {
        Ending::Failed(time) => [level(time); 2],
        Ending::Survived(time) => [level(time), 1.0],
        Ending::Between(after, by) => [level(after), level(by)],
    }
}

pub fn goodness(estimator: &Estimator<'_>, estimated: &PointEstimate, seed: u64) -> Option<Goodness> {
    let (rows, free) = (estimator.sample.rows, estimated.free_count());
    let lives: f64 = rows.iter().map(|row| row.count).sum();
    let classes = Some(classes_for(lives)).filter(|&classes| classes >= free + 2);
    let [distance, statistic] = statistics(&estimator.sample, estimated.values, classes.unwrap_or(1))?;
    let bootstrap = ParametricBootstrap::new(estimator, estimated.values, lives);
    let scaled = distance * (lives / bootstrap.rows.len() as f64).sqrt();
    // Estimation and censoring both shrink the distance, so the Dvoretzky-Kiefer-Wolfowitz-Massart bound still holds.
    let bound = 2.0 * (-2.0 * lives * distance * distance).exp();
    let is_complete = rows.iter().all(|row| matches!(row.ending, Ending::Failed(_)));
    let [distance_p, simulated_p] = match bound {
        ..NEGLIGIBLE_P if is_complete || classes.is_none() => [Some(Estimate::between(0.0, bound)), None],
        _ => bootstrap.p_values([scaled, statistic], classes.filter(|_| lives <= MAX_SAMPLE_SIZE).unwrap_or(1), seed),
    };
    let chi_square = classes.map(|classes| {
        let p = chi_square_p(statistic, classes - 1 - free);
        ChiSquare {
            statistic,
            classes,
            p: if is_complete {
                Some(Estimate::relative(p, CHI_SQUARE_ERROR))
            } else {
                simulated_p.filter(|_| lives <= MAX_SAMPLE_SIZE)
            },
        }
    });
    Some(Goodness { distance, distance_p, chi_square })
}

/// Simulates samples from the fitted model, censored as the data were.
struct ParametricBootstrap<'a> {
    estimator: &'a Estimator<'a>,
    values: Values,
    /// One for each life.
    rows: Vec<Observation>,
    failures: Vec<Ending>,
    /// The distribution of the censoring time, by the reverse Kaplan-Meier estimate.
    censoring: KaplanMeier,
}

impl<'a> ParametricBootstrap<'a> {
    fn new(estimator: &'a Estimator<'a>, values: Values, lives: f64) -> Self {
        let (all, mut rows, mut passed) = (estimator.sample.rows, Vec::new(), 0.5);
        let share = if estimator.sample.renewal.is_some() { 1.0 } else { (MAX_SAMPLE_SIZE / lives).min(1.0) };
        for row in all {
            passed += row.count * share;
            rows.resize((passed as usize).min(MAX_SAMPLE_SIZE as usize), Observation { count: 1.0, ..*row });
        }
        let spell = |row: &Observation| Spell { entry: 0.0, end: row.end(), has_failed: !row.is_failure(), count: 1.0 };
        let failures = rows.iter().filter(|row| row.is_failure()).map(|row| row.ending).collect();
        Self { estimator, values, censoring: KaplanMeier::new(rows.iter().map(spell).collect()), rows, failures }
    }

    /// The p-values: for both statistics, the share of simulated samples that fit worse after being refitted.
    fn p_values(&self, observed: [f64; 2], classes: usize, seed: u64) -> [Option<Estimate>; 2] {
        let Some(life) = self.estimator.sample.life(self.values).filter(|_| !self.failures.is_empty()) else {
            return [None; 2];
        };
        let simulate = |index: usize| {
            let rows = self.draw(&life, &mut stream(seed, "\ngoodness", index));
            let values = self.estimator.refit(&rows, self.values)?;
            statistics(&Sample { rows: &rows, ..self.estimator.sample }, values, classes)
        };
        // Newton's method on differences costs the square of the number of parameters.
        let Sample { model, renewal, .. } = self.estimator.sample;
        let per_row = if model.is_plain() {
            1 + RENEWAL_EXTRA_COST * usize::from(renewal.is_some())
        } else {
            self.estimator.sample.places().len().pow(2)
        };
        let cost = self.rows.len() * per_row + LATENT_TIME_COST * self.estimator.sample.latent_time_count();
        let (max_samples, mut tried, mut fitted, mut worse) =
            ((MAX_ROWS / cost).clamp(2 * SAMPLES_PER_ROUND, MAX_SAMPLES), 0, 0, [0; 2]);
        while tried < max_samples && (worse[0] < ENOUGH_WORSE || classes > 1 && worse[1] < ENOUGH_WORSE) {
            for found in (tried..tried + SAMPLES_PER_ROUND).into_par_iter().filter_map(simulate).collect::<Vec<_>>() {
                fitted += 1;
                (0..2).for_each(|test| worse[test] += usize::from(found[test] >= observed[test] * (1.0 - TIE_MARGIN)));
            }
            tried += SAMPLES_PER_ROUND;
        }
        worse.map(|worse| {
            let (count, p) = (fitted as f64 + 1.0, (worse as f64 + 1.0) / (fitted as f64 + 1.0));
            (2 * fitted >= tried).then(|| Estimate::new(p, Z_95 * (p * (1.0 - p) / count).sqrt() + 1.0 / count))
        })
    }

    fn draw(&self, life: &Life, stream: &mut Stream) -> Vec<Observation> {
        let (mut age, mut asset) = (0.0, None);
        let simulate = |row: &Observation| {
            age = if asset.replace(row.asset) == Some(row.asset) { age } else { 0.0 };
            let ln_stretch = self.estimator.sample.ln_stretch(&self.values, row);
            let run = Run { life, row: &row.stretched((-ln_stretch).exp()), ln_stretch, age };
            let level = run.entry_cumulative_hazard() - (-stream.random::<f64>()).ln_1p();
            let length = (ln_stretch.exp() * life.inverse(level) - age).max(if age > 0.0 { 0.0 } else { f64::MIN });
            let ending = self.censor(length, row, stream);
            let observed = length.min(Observation::new(ending).end()).max(0.0);
            age = self.estimator.sample.age_after(age, observed, self.values[Q]);
            Observation { ending, ..*row }
        };
        self.rows.iter().map(simulate).collect()
    }

    /// Censors a simulated life. A suspended unit keeps its censoring time, and a failed one draws a later one from
    /// `censoring`. A failure is recorded in the way of its own row, or else of some other.
    fn censor(&self, length: f64, row: &Observation, stream: &mut Stream) -> Ending {
        let (censored_at, recording) = match row.ending {
            Ending::Survived(time) => (time, self.failures[stream.random_range(0..self.failures.len())]),
            Ending::Between(after, by) if after <= row.entry => (by, row.ending),
            _ => {
                let steps = &self.censoring.steps;
                let first = steps.partition_point(|step| step.time < row.end());
                let level =
                    stream.random::<f64>() * first.checked_sub(1).map_or(1.0, |earlier| steps[earlier].survival);
                let index = steps.partition_point(|step| step.survival > level).max(first);
                (steps.get(index).map_or(f64::INFINITY, |step| step.time), row.ending)
            }
        };
        match recording {
            _ if length > censored_at => Ending::Survived(censored_at),
            _ if length == f64::INFINITY => Ending::Survived(self.censoring.end),
            Ending::Between(after, _) if after <= row.entry && censored_at.is_finite() => {
                Ending::Between(row.entry, censored_at)
            }
            Ending::Between(after, by) => {
                let start = after + ((length - after) / (by - after)).floor() * (by - after);
                let end = (start + by - after).min(censored_at).max(row.entry + MIN_INTERVAL_SHARE * (by - after));
                Ending::Between(start.max(row.entry), end)
            }
            _ => Ending::Failed(length),
        }
    }
}
