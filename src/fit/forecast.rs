//! The mean number of the survivors in the data of a fit that fail within a further time.

use rustc_hash::FxHashSet;

use super::Fitted;
use super::life::Values;
use crate::numeric::Estimate;
use crate::solve::Solved;
use crate::source::Diagnostic;

/// The rounding of a cumulative hazard, which stays when two are subtracted.
const HAZARD_ROUNDING: f64 = 1e-14;

impl Fitted {
    pub(super) fn forecast(&self, time: f64, draw: Option<Values>) -> Solved<Estimate> {
        let mut sample = self.estimator(self.family).sample;
        if sample.renewal.is_none() {
            sample.rows = &self.problem.data.0.rows;
        }
        if sample.latent_time_count() > 0 {
            return Err(Diagnostic::unlocated(
                "a forecast needs the virtual age of each unit, but some failure times are not exact",
            ));
        }
        // Of the runs of one asset, only the last is still going on.
        let (has_histories, mut later) =
            (self.problem.data.0.has_assets || sample.renewal.is_some(), FxHashSet::default());
        let from_the_last =
            sample.rows.iter().rev().map(|row| (!has_histories || later.insert(row.asset)) && !row.is_failure());
        let is_running: Vec<bool> = from_the_last.collect();
        let at = |values: Values| {
            let (life, mut is_running, mut sum) = (sample.life(values)?, is_running.iter().rev(), Estimate::ZERO);
            sample.each_run(&life, &values, &[], |run| {
                if is_running.next() == Some(&true) && time > 0.0 {
                    let [now, then] = [0.0, time / run.ln_stretch.exp()]
                        .map(|further| life.cumulative_hazard(run.age + run.row.end() + further));
                    let chance = if now.is_finite() {
                        Estimate::new(-(now - then).exp_m1(), HAZARD_ROUNDING * now)
                    } else {
                        Estimate::ONE
                    };
                    sum = sum + Estimate::exact(run.row.count) * chance.clamped(0.0, 1.0);
                }
            });
            Some(sum)
        };
        let out_of_range = || Diagnostic::unlocated("the parameters of this fit are out of range");
        if let Some(values) = draw {
            return at(values).ok_or_else(out_of_range);
        }
        let estimated = self.estimated()?;
        let found = at(estimated.values).ok_or_else(out_of_range)?;
        let change = |place: usize| {
            let mut moved = estimated.values;
            moved[place] -= estimated.precision.errors[place];
            at(moved).map_or(0.0, |other| (other.value() - found.value()).abs())
        };
        Ok(found.widened(sample.places().into_iter().filter(|&place| estimated.free[place]).map(change).sum()))
    }
}
