//! The limit on how far loops, ranges and sweeps may expand a model.

use super::{Checked, Checker, Reported};
use crate::source::{Diagnostic, Span, wording};

/// A loop's size is projected only once its passes have used one part in this many of the limit, so that a few large
/// first passes do not decide.
const PROJECTION_SAMPLE_DIVISOR: usize = 200;
/// A projection must exceed the limit by this factor, since passes may get smaller, as those over pairs do.
const PROJECTION_MARGIN: f64 = 2.5;

/// Instances of one template may differ far more, through their arguments.
const INSTANCE_MARGIN: f64 = 10.0;

pub struct Budget {
    pub passes: usize,
    /// What the latest instance took.
    last_instance: usize,
    max_values: usize,
    /// Whether the model has outgrown the limit, after which nothing more is expanded.
    pub is_exhausted: bool,
}

impl Budget {
    pub fn new(max_values: usize) -> Self {
        Self { passes: 0, last_instance: 0, max_values, is_exhausted: false }
    }
}

impl Checker<'_> {
    pub(super) fn spent(&self) -> usize {
        self.budget.passes + self.model.expressions.len()
    }

    /// Counts passes of a loop against the limit.
    pub(super) fn spend(&mut self, passes: f64, span: Span) -> Checked<()> {
        let max_values = self.budget.max_values;
        if self.spent() as f64 + passes > max_values as f64 {
            let limit = wording::count(max_values);
            let help = format!(
                "loops, ranges and sweeps may expand into at most {limit} values in all; `--max-values` allows more"
            );
            self.report(Diagnostic::limit(span, "the model grows too large here").help(help));
            self.budget.is_exhausted = true;
        }
        self.budget.passes += passes.min(max_values as f64) as usize;
        if self.budget.is_exhausted { Err(Reported) } else { Ok(()) }
    }

    /// Gives up on an instance that has taken what was spent since `before`, if so many copies would be far too much.
    pub(super) fn check_multiplied_size(&mut self, before: usize, copies: f64, span: Span) -> Checked<()> {
        let (sample, max_values) = (self.spent() - before, self.budget.max_values);
        // The first of many may have checked a large declaration of the file, which the others find ready.
        let previous = std::mem::replace(&mut self.budget.last_instance, sample);
        let projected = sample.min(previous) as f64 * copies;
        let is_sampled = self.spent() > max_values / PROJECTION_SAMPLE_DIVISOR;
        self.spend(if is_sampled && projected > INSTANCE_MARGIN * max_values as f64 { projected } else { 0.0 }, span)
    }

    /// Gives up at once on a loop whose first passes show that all of them would be far too much. `before` is what had
    /// been spent after its first pass, which may have checked declarations that the others find ready.
    pub(super) fn check_projected_size(&mut self, before: usize, [done, all]: [usize; 2], span: Span) -> Checked<()> {
        let (sample, max_values) = (self.spent() - before, self.budget.max_values);
        let projected = sample as f64 / done.saturating_sub(1).max(1) as f64 * (all - done) as f64;
        let is_too_large = done > 1
            && sample > max_values / PROJECTION_SAMPLE_DIVISOR
            && projected > PROJECTION_MARGIN * max_values as f64;
        self.spend(if is_too_large { projected } else { 0.0 }, span)
    }
}
