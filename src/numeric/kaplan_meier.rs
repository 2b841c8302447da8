//! The Kaplan-Meier (product-limit) estimate of survival, with late entry and Greenwood's variance.

use super::special::normal_quantile;

/// The time for which some alike units were watched.
#[derive(Clone, Copy)]
pub struct Spell {
    pub entry: f64,
    pub end: f64,
    pub has_failed: bool,
    pub count: f64,
}

#[derive(Debug)]
pub struct KaplanMeier {
    /// One for each time at which something failed.
    pub steps: Vec<SurvivalStep>,
    /// Nothing was watched for longer.
    pub end: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct SurvivalStep {
    pub time: f64,
    pub at_risk: f64,
    pub failures: f64,
    pub survival: f64,
    /// Summed from the drops, so that it keeps its digits while it is small.
    pub probability: f64,
    /// Greenwood's variance of the logarithm of the survival.
    variance: f64,
}

impl KaplanMeier {
    /// A unit that is withdrawn at the time of a failure was still at risk, and one that enters then was not.
    pub fn new(mut spells: Vec<Spell>) -> Self {
        let mut entries: Vec<(f64, f64)> = spells.iter().map(|spell| (spell.entry, spell.count)).collect();
        entries.sort_by(|a, b| a.0.total_cmp(&b.0));
        spells.sort_by(|a, b| a.end.total_cmp(&b.end));
        let (mut steps, mut last, mut entries) = (Vec::new(), SurvivalStep::FIRST, entries.into_iter().peekable());
        let mut at_risk = 0.0;
        for together in spells.chunk_by(|a, b| a.end == b.end) {
            let time = together[0].end;
            while let Some((_, count)) = entries.next_if(|&(entry, _)| entry < time || entry == 0.0) {
                at_risk += count;
            }
            let failures: f64 = together.iter().filter(|spell| spell.has_failed).map(|spell| spell.count).sum();
            if failures > 0.0 {
                last = SurvivalStep {
                    time,
                    at_risk,
                    failures,
                    survival: last.survival * ((at_risk - failures) / at_risk),
                    probability: last.probability + last.survival * (failures / at_risk),
                    variance: last.variance + failures / (at_risk * (at_risk - failures)),
                };
                steps.push(last);
            }
            at_risk -= together.iter().map(|spell| spell.count).sum::<f64>();
        }
        Self { steps, end: spells.last().map_or(0.0, |spell| spell.end) }
    }

    /// The last step up to a time. Nothing if that is past all the data and some units may still be working.
    pub fn at(&self, time: f64) -> Option<SurvivalStep> {
        let is_reached = |mark: f64| mark <= time * (1.0 + 4.0 * f64::EPSILON);
        let step = self.steps[..self.steps.partition_point(|step| is_reached(step.time))]
            .last()
            .copied()
            .unwrap_or(SurvivalStep::FIRST);
        (time <= self.end * (1.0 + 4.0 * f64::EPSILON) || step.survival == 0.0).then_some(step)
    }
}

impl SurvivalStep {
    const FIRST: Self = Self { time: 0.0, at_risk: 0.0, failures: 0.0, survival: 1.0, probability: 0.0, variance: 0.0 };

    /// The same estimate at a later time.
    pub fn until(self, time: f64) -> Self {
        Self { time, ..self }
    }

    /// A two-sided interval, made on the scale of ln(−ln S) so that it stays between 0 and 1.
    pub fn bounds(&self, confidence: f64) -> Option<[f64; 2]> {
        let spread = normal_quantile(0.5 + 0.5 * confidence) * self.variance.sqrt() / -self.survival.ln();
        spread.is_finite().then(|| [spread, -spread].map(|shift| self.survival.powf(shift.exp())))
    }
}
