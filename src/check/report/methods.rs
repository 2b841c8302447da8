//! The `using` clause.

use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker};
use crate::ir::{Goal, Method};
use crate::source::Diagnostic;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::syntax::tree::{Expr, ExprKind};

impl<'a> Checker<'a> {
    pub fn method(&mut self, using: &'a Expr, context: &Context<'a>) -> Checked<(Method, Goal)> {
        let call = match &using.kind {
            ExprKind::Name(function) => Call { function, items: &[], span: using.span },
            ExprKind::Call { function, arguments } => Call { function, items: arguments, span: using.span },
            _ => return self.fail(Diagnostic::error(using.span, "`using` needs the name of a method")),
        };
        let (word, span) = (&*call.function.text, call.function.span);
        let Some(method) = Method::CHOICES.into_iter().find(|method| method.name() == word) else {
            let names = || Method::CHOICES.into_iter().map(Method::name);
            let help = did_you_mean(word, names())
                .unwrap_or_else(|| format!("the methods are {}", quoted_list(names(), "and")).into());
            return self.fail(Diagnostic::error(span, format!("unknown method `{word}`")).help(help));
        };
        match (method, call.items.first()) {
            (_, None) => Ok((method, Goal::default())),
            (Method::Simulation, _) => Ok((method, self.goal(&call, context)?)),
            (Method::BayesNet, _) => Ok((Method::Intervals(self.intervals(&call, context)?), Goal::default())),
            (_, Some(option)) => self.fail(Diagnostic::error(option.span(), format!("`{word}` has no options"))),
        }
    }

    fn intervals(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<usize> {
        let arguments = self.arguments(call, &["intervals"])?;
        let (Some(intervals), []) = (arguments.get("intervals"), &arguments.unnamed[..]) else {
            return self.fail(Diagnostic::error(call.span, "`bayes_net` takes only `intervals:`"));
        };
        match self.whole_number(intervals, "the number of intervals", context)? {
            count @ 1.. => Ok(count as usize),
            _ => self.fail(Diagnostic::error(intervals.span, "there must be at least 1 interval")),
        }
    }

    fn goal(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Goal> {
        let arguments = self.arguments(call, &["runs", "precision"])?;
        match (arguments.get("runs"), arguments.get("precision"), arguments.unnamed.len()) {
            (Some(runs), None, 0) => match self.whole_number(runs, "the number of runs", context)? {
                count @ 2.. => Ok(Goal::Runs(count as usize)),
                _ => self.fail(Diagnostic::error(runs.span, "there must be at least 2 runs")),
            },
            (None, Some(precision), 0) => {
                let number = self.plain_number(precision, context)?;
                match self.known_value(number, "the precision", context)?.value() {
                    share if share > 0.0 && share < 1.0 => Ok(Goal::Precision(share.into())),
                    _ => self.fail(Diagnostic::error(precision.span, "the precision must be above 0 and below 100%")),
                }
            }
            _ => self.fail(Diagnostic::error(call.span, "`simulation` takes either `runs:` or `precision:`")),
        }
    }
}
