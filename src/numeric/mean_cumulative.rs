//! Nelson's estimate of the mean cumulative number of failures of a repaired asset, with the variance of Lawless and
//! Nadeau, which holds for any dependence between the failures of one asset.

use super::special::normal_quantile;

/// That variance comes from the differences between the assets. With fewer than this at risk it is too rough, and is
/// not allowed below the variance of a Poisson process.
const MIN_ASSETS_FOR_OWN_VARIANCE: f64 = 10.0;
/// Ages that differ by less than this share differ only by the rounding of the sums of their runs.
const SAME_AGE: f64 = 1e-12;

#[derive(Debug)]
pub struct MeanCumulative {
    /// One for each age at which something failed.
    pub steps: Vec<CumulativeStep>,
    /// No asset was watched for longer.
    pub end: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CumulativeStep {
    pub age: f64,
    pub at_risk: f64,
    pub failures: f64,
    pub mean: f64,
    variance: f64,
}

impl MeanCumulative {
    /// `failures` are ages with the place of their asset in `ends`, the ages up to which the assets were watched.
    pub fn new(mut failures: Vec<(f64, usize)>, ends: &[f64]) -> Self {
        failures.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut leaving: Vec<usize> = (0..ends.len()).collect();
        leaving.sort_by(|&a, &b| ends[b].total_cmp(&ends[a]));
        // An asset adds the square of its own sum of 1 / at_risk less the `expected` one, which stops when it leaves.
        let (mut own, mut expected) = (vec![0.0; ends.len()], 0.0);
        let (mut sum, mut squares, mut of_departed, mut poisson) = (0.0, 0.0, 0.0, 0.0);
        let (mut steps, mut mean) = (Vec::new(), 0.0);
        for together in failures.chunk_by(|a, b| b.0 - a.0 <= SAME_AGE * b.0) {
            let age = together[0].0;
            while let Some(asset) = leaving.pop_if(|asset| ends[*asset] < age * (1.0 - SAME_AGE)) {
                let total: f64 = own[asset];
                (sum, squares, of_departed) =
                    (sum - total, squares - total * total, of_departed + (total - expected).powi(2));
            }
            let (at_risk, count) = (leaving.len() as f64, together.len() as f64);
            for &(_, asset) in together {
                squares += (2.0 * own[asset] + at_risk.recip()) / at_risk;
                own[asset] += at_risk.recip();
            }
            (sum, mean) = (sum + count / at_risk, mean + count / at_risk);
            (expected, poisson) = (expected + count / (at_risk * at_risk), poisson + count / (at_risk * at_risk));
            let variance = of_departed + squares - 2.0 * expected * sum + at_risk * expected * expected;
            let least = if at_risk < MIN_ASSETS_FOR_OWN_VARIANCE { poisson } else { 0.0 };
            steps.push(CumulativeStep { age, at_risk, failures: count, mean, variance: variance.max(least) });
        }
        Self { steps, end: ends.iter().copied().fold(0.0, f64::max) }
    }

    /// The last step up to an age. Nothing if that is past all the data.
    pub fn at(&self, age: f64) -> Option<CumulativeStep> {
        let passed = self.steps.partition_point(|step| step.age <= age * (1.0 + SAME_AGE));
        (age <= self.end * (1.0 + SAME_AGE)).then(|| self.steps[..passed].last().copied().unwrap_or_default())
    }
}

impl CumulativeStep {
    /// A two-sided interval, made on a logarithmic scale so that it stays positive.
    pub fn bounds(&self, confidence: f64) -> Option<[f64; 2]> {
        let spread = normal_quantile(0.5 + 0.5 * confidence) * self.variance.sqrt() / self.mean;
        (spread.is_finite() && self.variance > 0.0).then(|| [-spread, spread].map(|shift| self.mean * shift.exp()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn the_running_variance_equals_its_definition() {
        let ends: Vec<f64> = (0..30).map(|asset| 50.0 + 3.0 * f64::from(asset)).collect();
        let ages = |asset: usize| (1..).map(move |own| (own * (7 + asset * 5 % 23)) as f64);
        let failures = |asset: usize| {
            ages(asset).take_while(|&age| age <= ends[asset]).map(|age| (age, asset)).collect::<Vec<_>>()
        };
        let estimate = MeanCumulative::new((0..30).flat_map(failures).collect(), &ends);
        let residual = |asset: usize| {
            let steps = estimate.steps.iter().filter(|step| step.age <= ends[asset].min(90.0));
            let has_failed = |age: f64| f64::from(failures(asset).contains(&(age, asset)));
            steps.map(|step| (has_failed(step.age) - step.failures / step.at_risk) / step.at_risk).sum::<f64>()
        };
        assert_close(estimate.at(90.0).unwrap().variance, (0..30).map(|asset| residual(asset).powi(2)).sum(), 1e-10);
    }
}
