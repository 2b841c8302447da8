//! The `given` clause.

use rustc_hash::FxHashSet;

use super::outcomes::expression_of;
use crate::check::scope::{Context, Scope};
use crate::check::{Checked, Checker, all};
use crate::ir::{self, Dimension, Evidence, ExprId, ExprKind, Id, Placed, Statistic, quantities};
use crate::numeric::Binary;
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr};

/// A `given` clause, with its evidence if that is the same for all rows. Rows that share their evidence share work.
pub struct GivenClause<'a> {
    written: &'a [tree::Evidence],
    shared: Vec<(Id<Scope<'a>>, Id<Evidence>)>,
}

impl<'a> GivenClause<'a> {
    pub fn new(written: &'a [tree::Evidence]) -> Self {
        Self { written, shared: Vec::new() }
    }
}

impl<'a> Checker<'a> {
    pub fn evidence(&mut self, givens: &mut GivenClause<'a>, context: &Context<'a>) -> Checked<Option<Id<Evidence>>> {
        let Some((first, last)) = givens.written.first().zip(givens.written.last()) else { return Ok(None) };
        if let Some(&(_, shared)) = givens.shared.iter().find(|(scope, _)| *scope == context.scope) {
            return Ok(Some(shared));
        }
        let used_before: Vec<bool> = context.locals().map(|local| local.used.replace(false)).collect();
        let likelihoods = all(givens.written.iter().map(|written| {
            let passes = self.passes(&written.generators, context)?;
            all(passes.iter().map(|pass| self.likelihood(written, pass)))
        }));
        let follows_row = context.locals().any(|local| local.used.get());
        context.locals().zip(used_before).for_each(|(local, before)| local.used.set(before || local.used.get()));

        let likelihoods = likelihoods?.concat();
        self.refuse_circular_evidence(&likelihoods)?;
        let span = first.subject.span.to(last.likelihoods.as_ref().unwrap_or(&last.subject).span);
        let certain = self.exact(1.0, span);
        let possibility = self.model.add_expression(ExprKind::Inference(certain), span);
        let evidence = self.model.evidence.add(Evidence { likelihoods, possibility, span });
        givens.shared.extend((!follows_row).then_some((context.scope, evidence)));
        Ok(Some(evidence))
    }

    fn likelihood(&mut self, written: &'a tree::Evidence, context: &Context<'a>) -> Checked<Placed> {
        let span = written.subject.span;
        let id = match &written.likelihoods {
            Some(likelihoods) => self.soft_evidence(&written.subject, likelihoods, context)?,
            None => self.condition(&written.subject, context)?,
        };
        let uses = self.model.uses(id);
        if written.likelihoods.is_none() && self.observes_parameter(id) {
            return self.fail(
                Diagnostic::error(span, "evidence cannot be about an uncertain parameter")
                    .help("`given` changes only the chances of nodes; make the parameter a node with a few values"),
            );
        } else if uses.varies() || !uses.uncertainty.node && self.model.constant(id).is_none() {
            return self.fail(
                Diagnostic::error(span, "evidence must be about the nodes of a network")
                    .help("write `given network.node == outcome`"),
            );
        }
        Ok(Placed { id, span })
    }

    /// Whether a condition tests a `~` parameter itself, and not just a node that it has a part in.
    fn observes_parameter(&self, condition: ExprId) -> bool {
        let (mut seen, mut pending) = (FxHashSet::default(), vec![condition]);
        while let Some(id) = pending.pop() {
            let ir::Expr { kind, uses, .. } = &self.model.expressions[id];
            match kind {
                _ if !uses.uncertainty.random || !seen.insert(id) => {}
                ExprKind::Random { .. } if uses.uncertainty.node => return true,
                ExprKind::Binary(operation, ..) if operation.is_comparison() && !uses.uncertainty.node => return true,
                ExprKind::Node(_) | ExprKind::Inference(_) => {}
                _ => pending.extend(self.model.children(kind)),
            }
        }
        false
    }

    /// Evidence reaches every statistic of nodes, so it cannot itself depend on one.
    fn refuse_circular_evidence(&mut self, likelihoods: &[Placed]) -> Checked<()> {
        let mut seen = FxHashSet::default();
        for likelihood in likelihoods {
            if let Some(span) = self.statistic_of_nodes(likelihood.id, &mut seen) {
                let message = format!("this evidence depends on `{}`, which depends on the evidence", self.text(span));
                let help = "`given` reaches every statistic and probability of nodes; write the number in its place";
                return self.fail(Diagnostic::error(likelihood.span, message).help(help));
            }
        }
        Ok(())
    }

    fn statistic_of_nodes(&self, root: ExprId, seen: &mut FxHashSet<ExprId>) -> Option<Span> {
        let mut pending = vec![root];
        while let Some(id) = pending.pop() {
            let ir::Expr { kind, span, .. } = &self.model.expressions[id];
            match *kind {
                _ if !seen.insert(id) => {}
                ExprKind::Inference(_) => return Some(*span),
                ExprKind::Statistic(_, operand) if self.model.uses(operand).uncertainty.node => return Some(*span),
                ExprKind::Statistic(Statistic::Percentile(level), operand) => pending.extend([level, operand]),
                ExprKind::Statistic(_, operand) => pending.push(operand),
                _ => pending.extend(self.model.children(kind)),
            }
        }
        None
    }

    fn soft_evidence(&mut self, subject: &'a Expr, written: &'a Expr, context: &Context<'a>) -> Checked<ExprId> {
        let (node, likelihoods) = (self.value(subject, context), self.loop_values(written, context));
        let (node, likelihoods, span) = (node?, likelihoods?, written.span);
        let Some((id, outcomes)) = expression_of(&node).zip(self.outcomes(&node, span)) else {
            return self.fail(self.mismatch(&node, "a node", subject.span));
        };
        if outcomes.len() != likelihoods.len() {
            let message = format!(
                "`{}` has {}, but there are {}",
                self.text(subject.span),
                counted(outcomes.len(), "outcome"),
                counted(likelihoods.len(), "likelihood")
            );
            return self.fail(Diagnostic::error(span, message));
        }
        let mut weight = self.exact(0.0, span);
        for (outcome, likelihood) in outcomes.iter().zip(likelihoods.iter()).rev() {
            let number = self.as_number(likelihood, span).and_then(|number| self.require(number, Dimension::PLAIN))?;
            self.validate(number, context, |value, span| quantities::amount(value, "likelihood", span))?;
            let holds = self.binary(Binary::Equal, id, outcome.value, span);
            weight = self.select(holds, number.id, weight, span);
        }
        Ok(weight)
    }
}
