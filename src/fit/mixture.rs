//! The global maximum of the likelihood of a mixture, and of a population of which only a share can fail.
//!
//! A mixture's likelihood has many peaks, and grows without bound where a population shrinks onto one failure. Newton's
//! method therefore starts from many divisions of the failures, on a condensed sample. The best peaks are refined on
//! the whole sample, and the highest that is not degenerate is taken.

use rayon::prelude::*;

use super::life::{Values, by_moments, place_of_shape};
use super::likelihood::Sample;
use super::maximum::{
    Accuracy, FLAT_LIKELIHOOD, Held, Maximum, Optimizer, QUICK_TOLERANCE, higher, holding, rough_moments, with_held,
};
use super::obstacle::Obstacle;
use super::populations::ln_sum;
use crate::ir::fit::{Ending, Observation};
use crate::ir::life_model::{LifeModel, PLACES};

/// The shares of the failures at which a start divides them: into successive populations, or into ones that lie
/// within a broad one.
const CUTS: [f64; 10] = [0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 1.0];
const WINDOW_ENDS: [f64; 6] = [0.0, 0.15, 0.38, 0.62, 0.85, 1.0];
/// The condensed sample has at most this many rows of failures, and half as many of survivors.
const CONDENSED_ROWS: usize = 64;
/// So many distinct peaks are refined. Peaks are distinct if their heights differ by more than `SAME_PEAK`.
const REFINED_PEAKS: usize = 4;
const SAME_PEAK: f64 = 1e-3;
/// Condensing changes the heights of the peaks by less than this for each failure, and by less than `MIN_MARGIN` if
/// those are few. A peak that is further below the best is not refined.
const MARGIN_PER_FAILURE: f64 = 0.01;
const MIN_MARGIN: f64 = 3.0;
/// A population needs this many failures more than it has free parameters.
const SPARE_FAILURES: f64 = 0.5;
/// One whose spread is below this share of the widest needs `MIN_FAILURES_IF_NARROW`, since a few failures that lie
/// close together by chance make a high peak.
const NARROW: f64 = 0.15;
const MIN_FAILURES_IF_NARROW: f64 = 10.0;
/// A transformed parameter with a larger standard error, a factor of 20,000, is not determined.
const MAX_STD_ERROR: f64 = 10.0;
/// A further population must raise the log-likelihood by what the Bayesian information criterion asks, but by no more
/// than this for each of its parameters: one population seldom gains so much by chance, however large the sample.
const MAX_GAIN_PER_PARAMETER: f64 = 2.0;
/// A start keeps each share this far from 0 and 1, where the search could not move it.
const SHARE_MARGIN: f64 = 0.02;

/// Each way to choose some of the values, in their order.
fn choices(values: &[f64], count: usize) -> Vec<Vec<f64>> {
    let with_last = |last: usize| {
        choices(&values[..last], count - 1).into_iter().map(move |own| [own, vec![values[last]]].concat())
    };
    if count == 0 { vec![Vec::new()] } else { (0..values.len()).flat_map(with_last).collect() }
}

/// Rows in order of time, each with the share of their units that come before its middle.
fn ranked(mut rows: Vec<Observation>) -> Vec<(f64, Observation)> {
    rows.sort_by(|a, b| a.end().total_cmp(&b.end()));
    let (total, mut passed) = (rows.iter().map(|row| row.count).sum::<f64>(), 0.0);
    let rank = |row: Observation| {
        passed += row.count;
        ((passed - 0.5 * row.count) / total, row)
    };
    rows.into_iter().map(rank).collect()
}

/// Replaces neighbours by the middle one of them. Fewer are merged in the tails, where a small population may lie.
fn condensed(rows: Vec<(f64, Observation)>, most: usize) -> Vec<(f64, Observation)> {
    let class = |rank: f64| (rank.sqrt().asin() * std::f64::consts::FRAC_2_PI * most as f64) as usize;
    let merged = |rows: &[(f64, Observation)]| {
        let (rank, middle) = rows[rows.len() / 2];
        (rank, Observation { count: rows.iter().map(|own| own.1.count).sum(), ..middle })
    };
    if rows.len() <= most { rows } else { rows.chunk_by(|a, b| class(a.0) == class(b.0)).map(merged).collect() }
}

impl Optimizer<'_> {
    fn with_sample<'b>(&self, sample: Sample<'b>, accuracy: Accuracy) -> Optimizer<'b> {
        Optimizer { keeps_order: false, ..Optimizer::new(sample, accuracy) }
    }

    /// The values of one population as a start for the whole model: further ones are each a little later.
    pub(super) fn spread_out(&self, first: Values) -> Values {
        let (Sample { family, model, unit, .. }, mut values) = (self.sample, first);
        for population in 1..model.populations {
            let later = by_moments(family, (1 + population) as f64 * self.moments.0, self.moments.1, None, unit);
            values[model.first_of(population)..][..2].copy_from_slice(&later[..2]);
        }
        values[model.shares()].fill(1.0 / (model.shares().len() + 1) as f64);
        values
    }

    fn values_for(&self, rows: &[Observation], population: usize, held: &Held) -> Values {
        let Sample { family, model, unit, .. } = self.sample;
        let ((mean, sd), shape) =
            (rough_moments(rows), place_of_shape(family).and_then(|place| held[model.first_of(population) + place]));
        by_moments(family, mean, sd, shape, unit)
    }

    /// The best of a share of 1, and of a share below 1 from a given start.
    pub(super) fn best_share(&self, start: Values, held: &Held) -> Maximum {
        let (place, mut inner) = (self.sample.model.shares().start, start);
        inner[place] = if start[place] < 1.0 { start[place] } else { 1.0 - SHARE_MARGIN };
        let (part, all) = (self.local_maximum(inner, &self.free(held), self.tolerance()), holding(held, place, 1.0));
        // A quick fit starts near its answer, so it keeps to the peak that it finds.
        if part.peak.is_ok() && self.accuracy == Accuracy::Quick {
            return part;
        }
        let whole = self.local_maximum(self.start(&all), &self.free(&all), self.tolerance());
        if part.height > whole.height + FLAT_LIKELIHOOD { part } else { whole }
    }

    /// The starts range from the failures being nearly all that can fail, to most of the survivors failing later.
    pub(super) fn best_limited(&self, held: &Held) -> Maximum {
        let (rows, place) = (self.sample.rows, self.sample.model.shares().start);
        let count = |rows: &[Observation]| rows.iter().map(|row| row.count).sum::<f64>();
        let failed = count(&Vec::from_iter(rows.iter().copied().filter(Observation::is_failure))) / count(rows);
        let from = |share: f64| {
            let weight = (share - failed) / (1.0 - failed);
            let liable = rows
                .iter()
                .map(|row| Observation { count: row.count * if row.is_failure() { 1.0 } else { weight }, ..*row });
            let mut start = self.values_for(&Vec::from_iter(liable), 0, held);
            start[place] = share.min(1.0 - SHARE_MARGIN);
            self.maximum_from(start, held)
        };
        let found = [failed, failed.sqrt()].map(from);
        let highest = higher(found[0].clone(), found[1].clone());
        found
            .into_iter()
            .find(|own| own.peak.is_ok() && own.height > highest.height - FLAT_LIKELIHOOD)
            .unwrap_or(highest)
    }

    pub(super) fn best_mixture(&self, held: &Held) -> Maximum {
        let model = self.sample.model;
        let held_slopes: Held = std::array::from_fn(|place| held[place].filter(|_| model.slopes().contains(&place)));
        let with_populations = |populations: usize| {
            let model = LifeModel { populations, ..model.clone() };
            Optimizer::new(Sample { model: &model, ..self.sample }, Accuracy::Quick).maximum(&held_slopes)
        };
        let (single, whole) = (with_populations(1), self.with_sample(self.sample, self.accuracy));
        let mut peaks = self.rough_peaks(single.values, held);
        peaks.truncate(REFINED_PEAKS);
        let refined: Vec<Maximum> = peaks
            .par_iter()
            .filter_map(|peak| whole.proper(whole.local_maximum(peak.values, &self.free(held), self.tolerance()), held))
            .collect();
        let Some(best) = refined.into_iter().reduce(higher) else {
            return Maximum { values: self.start(held), height: single.height, peak: Err(Obstacle::DegenerateMixture) };
        };
        let failures: f64 = self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.count).sum();
        let per_population = (self.sample.family.parameters().len() + 1) as f64
            * (0.5 * failures.ln()).clamp(1.0, MAX_GAIN_PER_PARAMETER);
        let is_as_good = |fewer: usize| {
            let other = if fewer == 1 { single.clone() } else { with_populations(fewer) };
            other.peak.is_ok() && best.height - other.height < per_population * (model.populations - fewer) as f64
        };
        match self.accuracy == Accuracy::Full && *held == held_slopes && (1..model.populations).any(is_as_good) {
            true => Maximum { peak: Err(Obstacle::FewerPopulations), ..best },
            false => best,
        }
    }

    /// The distinct peaks of the condensed sample, highest first, at the slopes of `single`.
    fn rough_peaks(&self, single: Values, held: &Held) -> Vec<Maximum> {
        let model = self.sample.model;
        let at_means = self.sample.rows.iter().map(|row| row.stretched((-self.sample.ln_stretch(&single, row)).exp()));
        let (failures, survivors): (Vec<Observation>, Vec<Observation>) = at_means.partition(Observation::is_failure);
        let failures = condensed(ranked(failures), CONDENSED_ROWS);
        let survivors = Vec::from_iter(condensed(ranked(survivors), CONDENSED_ROWS / 2).into_iter().map(|own| own.1));
        let rows = Vec::from_iter(failures.iter().map(|own| own.1).chain(survivors.iter().copied()));
        let level_held: Held =
            std::array::from_fn(|place| if model.slopes().contains(&place) { Some(0.0) } else { held[place] });
        let rough = self.with_sample(Sample { rows: &rows, ..self.sample }, Accuracy::Quick);
        let between = |from: f64, to: f64| {
            Vec::from_iter(failures.iter().filter(|own| (from..to).contains(&own.0)).map(|own| own.1))
        };
        let successive = choices(&CUTS, model.populations - 1).into_iter().map(|cuts| {
            let mut groups = Vec::from_iter(
                [&[0.0], &cuts[..], &[1.0]].concat().array_windows().map(|&[from, to]| between(from, to)),
            );
            groups[model.populations - 1].extend(&survivors);
            groups
        });
        let nested = choices(&WINDOW_ENDS, model.populations).into_iter().map(|ends| {
            Vec::from_iter(ends.array_windows().map(|&[from, to]| between(from, to)).chain([rows.clone()]))
        });
        let starts: Vec<Values> =
            successive.chain(nested).filter_map(|groups| rough.start_from(groups, &level_held)).collect();
        let climb = |&start: &Values| {
            rough.proper(rough.local_maximum(start, &rough.free(&level_held), QUICK_TOLERANCE), &level_held)
        };
        let mut peaks: Vec<Maximum> = starts.par_iter().filter_map(climb).collect();
        peaks.sort_by(|a, b| b.height.total_cmp(&a.height));
        peaks.dedup_by(|next, kept| kept.height - next.height < SAME_PEAK);
        let margin = MIN_MARGIN.max(MARGIN_PER_FAILURE * failures.iter().map(|own| own.1.count).sum::<f64>());
        let lowest = peaks.first().map_or(0.0, |best| best.height - margin);
        peaks.retain(|peak| peak.height >= lowest);
        peaks.iter_mut().for_each(|peak| peak.values[model.slopes()].copy_from_slice(&single[model.slopes()]));
        peaks
    }

    /// One population for each group of rows.
    fn start_from(&self, mut groups: Vec<Vec<Observation>>, held: &Held) -> Option<Values> {
        let (model, mut values) = (self.sample.model, [0.0; PLACES]);
        let count = |rows: &Vec<Observation>| rows.iter().map(|row| row.count).sum::<f64>();
        let total =
            Some(groups.iter().map(count).sum::<f64>()).filter(|_| groups.iter().all(|rows| !rows.is_empty()))?;
        groups.sort_by(|a, b| rough_moments(a).0.total_cmp(&rough_moments(b).0));
        for (population, rows) in groups.iter().enumerate() {
            values[model.first_of(population)..][..2].copy_from_slice(&self.values_for(rows, population, held)[..2]);
            model.shares().nth(population).into_iter().for_each(|place| values[place] = count(rows) / total);
        }
        Some(with_held(values, held))
    }

    /// A peak with its populations in order, unless it is degenerate or that order goes against what is held.
    fn proper(&self, found: Maximum, held: &Held) -> Option<Maximum> {
        let (model, life) = (self.sample.model, self.sample.life(found.values)?);
        found.peak.as_ref().ok().filter(|peak| peak.std_errors.iter().all(|&error| error < MAX_STD_ERROR))?;
        if !self.sample.is_in_order(found.values) {
            let (mut order, mut values) = (Vec::from_iter(life.medians().enumerate()), found.values);
            order.sort_by(|a, b| a.1.total_cmp(&b.1));
            for (new, &(old, _)) in order.iter().enumerate() {
                values[model.first_of(new)..][..2].copy_from_slice(&found.values[model.first_of(old)..][..2]);
                model.shares().nth(new).into_iter().for_each(|place| values[place] = life.populations()[old].share);
            }
            let again = (with_held(values, held) == values)
                .then(|| self.local_maximum(values, &self.free(held), self.tolerance()));
            return self.proper(again.filter(|again| self.sample.is_in_order(again.values))?, held);
        }
        let mut failures = vec![0.0; model.populations];
        self.sample.each_run(&life, &found.values, &[], |run| {
            let chances = || life.populations().iter().map(|own| own.ln_share + run.ln_chance_under(&own.life));
            if !matches!(run.row.ending, Ending::Survived(_)) {
                let all = ln_sum(chances());
                failures.iter_mut().zip(chances()).for_each(|(sum, own)| *sum += run.row.count * (own - all).exp());
            }
        });
        // The range between the quartiles over the median, which does not depend on the time scale.
        let spreads = life.populations().iter().map(|own| {
            let [lower, median, upper] = [0.75_f64, 0.5, 0.25].map(|survival| own.life.inverse(-survival.ln()));
            (upper - lower) / median.abs()
        });
        let (spreads, free) = (Vec::from_iter(spreads), self.free(held));
        let is_sound = |population: usize| {
            let is_free = |place: usize| free[model.first_of(population) + place];
            let free_count = (0..2).filter(|&place| is_free(place)).count() as f64;
            let is_narrow = spreads.iter().any(|&other| spreads[population] < NARROW * other);
            let least = if is_narrow && place_of_shape(self.sample.family).is_some_and(is_free) {
                MIN_FAILURES_IF_NARROW
            } else {
                free_count + SPARE_FAILURES
            };
            free_count == 0.0 || failures[population] >= least
        };
        (0..model.populations).all(is_sound).then_some(found)
    }
}
