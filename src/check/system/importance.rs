//! The importance of a part for a system, a gate or an end state, and the table of all parts.
//!
//! For one certain structure the solver gives each measure. The measures of a sum of risks, or of a mean risk, are
//! ratios of sums or of means, which are built here from the terms that the solver gives.

use super::LogicSense;
use super::structure_measures::{Risk, RiskTerm};
use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::{Dimension, ExprId, Importance, MeasureKind, Placed, Statistic, Table, ValueTable};
use crate::numeric::Binary;
use crate::source::wording::quoted_list;
use crate::source::{Diagnostic, Span};

/// A risk at one time, and what all its measures of importance share.
struct Baseline {
    risk: Risk,
    time: Option<Placed>,
    /// The unavailability of each term, and the whole risk.
    chances: Vec<ExprId>,
    total: ExprId,
    measure: fn(Importance, usize) -> MeasureKind,
    span: Span,
}

impl<'a> Checker<'a> {
    fn baseline(
        &mut self,
        risk: Risk,
        time: Option<Placed>,
        measure: fn(Importance, usize) -> MeasureKind,
        span: Span,
    ) -> Baseline {
        let mut chances = Vec::new();
        let total = self.weighted_sum(&risk, span, |checker, term| {
            chances.push(checker.structure_measure(MeasureKind::Unavailability, term.structure, time, span));
            chances.last().copied()
        });
        Baseline { risk, time, chances, total, measure, span }
    }

    pub fn importance(&mut self, kind: Importance, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let (whole, part, time) = match self.arguments(call, &[])?.unnamed[..] {
            [whole, part] => (whole, part, None),
            [whole, part, time] => (whole, part, Some(time)),
            _ => {
                let message =
                    format!("`{}` takes a system or a gate, one of its parts, and a time", call.function.text);
                return self.fail(Diagnostic::error(call.span, message));
            }
        };
        let (risk, value) = (self.risk(whole, context), self.value(part, context));
        let (risk, value) = (risk?, value?);
        let block = if let Value::EventTree(_) = value {
            None
        } else {
            Some(self.as_block(&value, LogicSense::Working, part.span)?)
        };
        let holds = |term: &RiskTerm| match value {
            Value::EventTree(tree) => term.initiator.is_some_and(|(own, _)| own == tree),
            _ => block.is_some_and(|block| term.places.contains_key(&block)),
        };
        let Some(term) = risk.terms.iter().position(holds) else {
            let message = format!("`{}` is not a part of `{}`", self.text(part.span), self.text(whole.span));
            return self.fail_if_live(context, Diagnostic::error(part.span, message));
        };
        let time = self.time_of_risk(&risk, time, call, context)?;
        let dimension =
            if kind == Importance::Birnbaum && block.is_some() { risk.dimension() } else { Dimension::PLAIN };
        let baseline = self.baseline(risk, time, MeasureKind::Importance, call.span);
        let id = match block {
            Some(block) => self.importance_of_part(kind, block, &baseline),
            None => self.importance_of_initiator(kind, term, &baseline)?,
        };
        Ok(Value::Number(id, dimension))
    }

    fn importance_of_part(&mut self, kind: Importance, block: usize, baseline: &Baseline) -> ExprId {
        let &Baseline { ref risk, time, total, measure, span, .. } = baseline;
        let is_of_mean = kind == Importance::FussellVesely && self.model.uses(total).uncertainty != Default::default();
        let of_term = |checker: &mut Self, term: &RiskTerm, kind| {
            Some(checker.structure_measure(measure(kind, *term.places.get(&block)?), term.structure, time, span))
        };
        if risk.terms[0].initiator.is_none() && !is_of_mean {
            return of_term(self, &risk.terms[0], kind).expect("the structure holds the part");
        }
        let own = match kind {
            Importance::Criticality => Importance::Contribution,
            Importance::RiskAchievement => Importance::IfFailed,
            Importance::RiskReduction => Importance::IfPerfect,
            Importance::FussellVesely => Importance::Reduction,
            other => other,
        };
        // An event tree that lacks the part is the same with the part failed or perfect.
        let (is_conditional, mut chances) =
            (matches!(own, Importance::IfFailed | Importance::IfPerfect), baseline.chances.iter());
        let sum = self.weighted_sum(risk, span, |checker, term| {
            let unchanged = chances.next().copied().filter(|_| is_conditional);
            of_term(checker, term, own).or(unchanged)
        });
        self.importance_from(kind, sum, baseline)
    }

    /// An initiator is perfect if it never occurs.
    fn importance_of_initiator(&mut self, kind: Importance, place: usize, baseline: &Baseline) -> Checked<ExprId> {
        let mut chances = baseline.chances.iter().copied().enumerate();
        let sum = match kind {
            Importance::Birnbaum => baseline.chances[place],
            Importance::RiskAchievement => {
                return self.fail(Diagnostic::error(
                    baseline.span,
                    "an initiator has a frequency, so it cannot be taken as failed",
                ));
            }
            _ => self.weighted_sum(&baseline.risk, baseline.span, |_, _| {
                chances
                    .next()
                    .filter(|&(own, _)| (own == place) != (kind == Importance::RiskReduction))
                    .map(|(_, chance)| chance)
            }),
        };
        Ok(self.importance_from(kind, sum, baseline))
    }

    fn importance_from(&mut self, kind: Importance, sum: ExprId, &Baseline { total, span, .. }: &Baseline) -> ExprId {
        let [above, below] = match kind {
            Importance::Birnbaum => return sum,
            Importance::RiskReduction => [total, sum],
            Importance::FussellVesely => [sum, total]
                .map(|id| self.statistic(Statistic::Mean, Number { id, dimension: Dimension::PLAIN, span }, span).id),
            _ => [sum, total],
        };
        self.binary(Binary::Divide, above, below, span)
    }

    pub fn importance_table(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["by"])?;
        let (whole, time) = self.whole_and_time(&arguments.unnamed, "a system or a gate", call)?;
        let column = |written: &crate::syntax::tree::Expr| {
            let place =
                Importance::NAMES.iter().position(|(own, _)| written.as_name().is_some_and(|name| &*name.text == *own));
            let names = quoted_list(Importance::NAMES.map(|(name, _)| name), "or");
            place.ok_or_else(|| Diagnostic::error(written.span, format!("`by` is {names}")))
        };
        let by = arguments.get("by").map(column).transpose().or_else(|error| self.fail(error))?;
        let risk = self.risk(whole, context)?;
        let (time, dimension) = (self.time_of_risk(&risk, time, call, context)?, risk.dimension());
        let blocks = &self.systems.declared.blocks;
        let held = risk.terms.iter().flat_map(|term| term.places.keys()).filter(|&&block| blocks[block].is_part());
        let mut parts: Vec<_> = held.map(|&block| (blocks[block].span, block, blocks[block].name.clone())).collect();
        parts.sort();
        parts.dedup();
        let is_shown = |&(place, (_, kind)): &(usize, (_, _))| kind != Importance::FussellVesely || by == Some(place);
        let kinds: Vec<_> = Importance::NAMES.into_iter().enumerate().filter(is_shown).map(|(_, own)| own).collect();
        let baseline = self.baseline(risk, time, MeasureKind::ImportanceInTable, call.span);
        let rows = parts.into_iter().map(|(_, block, name)| {
            (vec![name], kinds.iter().map(|&(_, kind)| self.importance_of_part(kind, block, &baseline)).collect())
        });
        let (rows, columns) = (
            rows.collect(),
            ["part"].into_iter().chain(kinds.iter().map(|&(name, _)| name)).map(str::to_owned).collect(),
        );
        let ranked_by = Some(by.map_or(2, |place| place + 1));
        Ok(Table::Values(ValueTable {
            columns,
            rows,
            ranked_by,
            is_sorted: by.is_some(),
            omits_zeros: false,
            dimension,
        })
        .into())
    }
}
