//! The messages about results that are not as good as was asked.

use crate::evaluate::evaluation::Evaluation;
use crate::ir::{self, Goal};
use crate::solve::{Settings, Simulated};
use crate::source::wording::significant;
use crate::source::{Diagnostic, Span};

pub fn tolerance_missed(report: &ir::Report, worst: &Evaluation, settings: &Settings) -> Diagnostic {
    let reached = worst.estimate.relative_error();
    let label = match report.dimension {
        None => "an error bar straddles the limit".to_owned(),
        Some(_) if worst.provenance.is_sampled() && (0.5..=1.0).contains(&worst.estimate.value()) && reached < 0.01 => {
            format!("its distance from 1 is known only to within {:.0e}", worst.estimate.error())
        }
        Some(_) if reached >= 1.0 => "the error is as large as the value".to_owned(),
        Some(_) => format!("the relative error reached is {:.1e}", reached),
    };
    if worst.provenance.is_sampled() {
        return precision_missed(report.sweep.span, report.sweep.goal, worst.provenance.simulated).label(label);
    }
    let tolerance = significant(settings.tolerance, 3);
    Diagnostic::limit(report.sweep.span, format!("the tolerance of {tolerance} was not met"))
        .label(label)
        .maybe_help((reached < 0.01).then(|| "a larger `--tolerance` accepts that".to_owned()))
}

pub fn precision_missed(span: Span, goal: Goal, simulated: Option<Simulated>) -> Diagnostic {
    let less = match goal {
        Goal::Precision(goal) if goal.0 < 0.05 => "ask for less with `using simulation(precision: 5%)`",
        Goal::Precision(_) => "ask for a larger `precision`",
        Goal::Runs(_) => "ask for fewer `runs`",
    };
    let help = match (simulated, goal) {
        (Some(simulated), _) => {
            simulated.advice().unwrap_or(format!("{less}, or raise the budget with `--max-events`"))
        }
        (None, Goal::Precision(_)) => format!("{less}, or for a fixed effort with `runs:`"),
        (None, Goal::Runs(_)) => less.to_owned(),
    };
    Diagnostic::limit(span, "sampling stopped before it reached its precision").help(help)
}

pub fn unchecked_warm_up(span: Span) -> Diagnostic {
    Diagnostic::warning(span, "the warm-up of this simulation could be checked on only some of the states")
        .label("the interval does not allow for a set of other states that takes far longer to reach")
        .help("compare with the same measure from another start, with `from:`")
}
