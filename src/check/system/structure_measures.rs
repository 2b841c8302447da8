//! What the measures of risk share, and cut sets.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::LogicSense;
use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker};
use crate::ir::structure::Measured;
use crate::ir::{CutSetSource, Dimension, ExprId, ExprKind, Id, Measure, MeasureKind, Placed, Subject, Table};
use crate::numeric::Binary;
use crate::numeric::progression::is_same_time;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

/// What importance and cut sets are of: the unavailability of one structure, or the frequency of an end state, which
/// is a sum over the event trees that reach it.
pub struct Risk {
    pub terms: Vec<RiskTerm>,
}

pub struct RiskTerm {
    pub structure: Id<Measured>,
    pub places: Rc<FxHashMap<usize, usize>>,
    /// The place of an event tree, and its frequency.
    pub initiator: Option<(usize, Placed)>,
}

impl Risk {
    pub fn dimension(&self) -> Dimension {
        if self.terms[0].initiator.is_some() { Dimension::RATE } else { Dimension::PLAIN }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn structure_measure(
        &mut self,
        kind: MeasureKind,
        id: Id<Measured>,
        time: Option<Placed>,
        span: Span,
    ) -> ExprId {
        self.warn_of_other_time(id, kind, time, span);
        let measure = Measure { kind, subject: Subject::Structure(id), argument: time };
        self.model.add_expression(ExprKind::Measure(Box::new(measure)), span)
    }

    fn optional_time(&mut self, time: Option<&'a Expr>, context: &Context<'a>) -> Checked<Option<Placed>> {
        time.map(|time| self.measure_argument(MeasureKind::Unavailability, time, Dimension::TIME, context)).transpose()
    }

    /// In the long run all that is not repaired has failed, which is seldom what is meant.
    pub(super) fn time_of_risk(
        &mut self,
        risk: &Risk,
        time: Option<&'a Expr>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Option<Placed>> {
        let wearing_out =
            risk.terms.iter().find_map(|term| self.model.structures[term.structure].structure.wearing_out());
        if let Some(part) = wearing_out.filter(|_| time.is_none()) {
            let error = Diagnostic::error(call.span, format!("`{}` needs a time", call.function.text));
            return self.fail(error.also(part.span, "this fails for good some day"));
        }
        self.optional_time(time, context)
    }

    /// A probability that was computed for one time says nothing of any other.
    pub fn warn_of_other_time(&mut self, id: Id<Measured>, kind: MeasureKind, time: Option<Placed>, span: Span) {
        use MeasureKind::*;
        if !self.systems.has_valid_at {
            return;
        }
        let is_of_instant = matches!(
            kind,
            Availability
                | Unavailability
                | Probability
                | Expected
                | CutSets(_)
                | Importance(..)
                | ImportanceInTable(..)
        );
        let known = |time: Placed| self.model.constant(time.id).map(|value| value.value());
        let asked = time.and_then(known);
        let is_other = |&valid: &Placed| {
            // Without a time, a structure in which nothing changes is taken as it is.
            !is_of_instant
                || time.is_some() && asked.zip(known(valid)).is_none_or(|(asked, valid)| !is_same_time(asked, valid))
                || time.is_none() && !self.model.structures[id].structure.is_timeless()
        };
        let mut blocks = self.model.structures[id].structure.blocks.iter();
        let odd = blocks.find_map(|block| Some((block, block.component()?.valid_at.filter(is_other)?)));
        if let Some((block, valid)) =
            odd.filter(|_| !self.diagnostics.iter().any(|earlier| earlier.span() == Some(span)))
        {
            let warning = Diagnostic::warning(
                span,
                format!("this takes the probability of `{}` to hold at other times", block.name),
            );
            self.report(
                warning
                    .also(valid.span, "it holds only at this time")
                    .help("give the part a `life`, or sweep this time"),
            );
        }
    }

    /// `what` names the first argument, for a message.
    pub fn whole_and_time(
        &mut self,
        unnamed: &[&'a Expr],
        what: &str,
        call: &Call<'a>,
    ) -> Checked<(&'a Expr, Option<&'a Expr>)> {
        match *unnamed {
            [whole] => Ok((whole, None)),
            [whole, time] => Ok((whole, Some(time))),
            _ => self.fail(Diagnostic::error(call.span, format!("`{}` takes {what}, and a time", call.function.text))),
        }
    }

    /// A system, a gate or an end state.
    pub(super) fn risk(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Risk> {
        match self.value(written, context)? {
            Value::EndState(end) => self.risk_of_end_state(&end, written.span, context),
            value => {
                let root = self.as_block(&value, LogicSense::Working, written.span)?;
                self.risk_of_block(root, context)
            }
        }
    }

    pub(super) fn risk_of_block(&mut self, root: usize, context: &Context<'a>) -> Checked<Risk> {
        let (structure, places) = self.extract_structure(root, context)?;
        Ok(Risk { terms: vec![RiskTerm { structure, places, initiator: None }] })
    }

    /// The sum over the terms of a measure of each, times its frequency.
    pub(super) fn weighted_sum(
        &mut self,
        risk: &Risk,
        span: Span,
        mut measure: impl FnMut(&mut Self, &RiskTerm) -> Option<ExprId>,
    ) -> ExprId {
        let mut terms = Vec::new();
        for term in &risk.terms {
            let Some(own) = measure(self, term) else { continue };
            terms.push(
                term.initiator.map_or(own, |(_, frequency)| self.binary(Binary::Multiply, frequency.id, own, span)),
            );
        }
        self.fold(Binary::Add, terms, 0.0, span)
    }

    pub fn cut_sets(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["max_order"])?;
        let (whole, time) = self.whole_and_time(&arguments.unnamed, "a system or a gate", call)?;
        let order = arguments.get("max_order").map(|order| match self.whole_number(order, "the order", context)? {
            order @ 1.. => Ok(order as usize),
            _ => self.fail(Diagnostic::error(order.span, "the order must be at least 1")),
        });
        let (risk, time) = (self.risk(whole, context), self.optional_time(time, context));
        let (order, risk, time, mut sources) = (order.transpose()?, risk?, time?, Vec::new());
        for RiskTerm { structure, initiator, .. } in risk.terms {
            if let Some(spare) =
                self.model.structures[structure].structure.blocks.iter().find(|block| block.is_shared_spare())
            {
                let error = Diagnostic::error(call.span, "these cut sets would depend on the order of the failures");
                return self.fail(error.also(spare.span, "several groups share this spare"));
            }
            // An initiator is one of the events of each set.
            let kind = MeasureKind::CutSets(order.map(|order| order - usize::from(initiator.is_some())));
            let outline = self.add_structure(self.model.structures[structure].structure.outline());
            if self.model.structures[outline].uncertainty.is_drawn() {
                return self.fail(Diagnostic::error(
                    call.span,
                    "these cut sets are uncertain, since a condition in a gate is",
                ));
            }
            let (count, ranked) = (
                self.structure_measure(kind, outline, None, call.span),
                self.structure_measure(kind, structure, time, call.span),
            );
            let initiator =
                initiator.map(|(tree, frequency)| (self.systems.event_trees[tree].name.clone(), frequency.id));
            let is_certain = |id: ExprId| self.model.uses(id).uncertainty == Default::default();
            let is_certain = is_certain(ranked) && initiator.iter().all(|&(_, frequency)| is_certain(frequency));
            sources.push(CutSetSource { count, ranked, is_certain, initiator });
        }
        let count = self.fold(Binary::Add, sources.iter().map(|source| source.count), 0.0, call.span);
        Ok(Table::CutSets { count, sources }.into())
    }
}
