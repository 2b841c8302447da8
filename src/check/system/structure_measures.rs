//! Extracts the structure that a measure is of, and checks importance measures and cut sets.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::LogicSense;
use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker};
use crate::ir::structure::{Ageing, BlockKind, Crew, Group, Measured, Structure};
use crate::ir::{
    Dimension, ExprId, ExprKind, Id, Importance, Measure, MeasureKind, Placed, Subject, Table, ValueTable,
};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

/// The structure under one block, and the index in it of each declared block that it holds.
pub type ExtractedStructure = (Id<Measured>, Rc<FxHashMap<usize, usize>>);

/// A way in which a group controls its parts: its name, and whether a group has it.
type Control = (&'static str, fn(&Group) -> bool);

impl<'a> Checker<'a> {
    pub fn extract_structure(&mut self, root: usize, context: &Context<'a>) -> Checked<ExtractedStructure> {
        if let Some(known) = self.systems.extracted.get(&root) {
            return known.clone();
        }
        let seen = self.causes_of(root, context).and_then(|causes| {
            self.systems.declared.causes = causes.into_iter().map(|cause| self.systems.causes[cause].clone()).collect();
            let (mut structure, places) = self.systems.declared.only(&[root]);
            self.assign_crews_and_check_overlap(&mut structure)?;
            Ok((self.add_structure(structure), Rc::new(places)))
        });
        self.systems.extracted.insert(root, seen.clone());
        seen
    }

    fn add_structure(&mut self, structure: Structure) -> Id<Measured> {
        let uncertainty = self.model.uncertainty_in(self.model.expressions_in_structure(&structure));
        self.model.structures.add(Measured { structure, uncertainty })
    }

    /// Gives each component its crew, and refuses a part that two groups control in the same way.
    fn assign_crews_and_check_overlap(&mut self, structure: &mut Structure) -> Checked<()> {
        let controls: [Control; 3] = [
            ("`crews`", |group| group.crews.is_some()),
            ("`ageing` rules", |group| group.ageing != Ageing::Always),
            ("`standby` or `load_share` groups", Group::shares_work),
        ];
        for (what, has_control) in controls {
            let mut owners: FxHashMap<usize, Span> = FxHashMap::default();
            for owner in 0..structure.blocks.len() {
                let Some(group) = structure.blocks[owner].group().filter(|group| has_control(group)) else { continue };
                let (span, crew) = (structure.blocks[owner].span, group.crews.map(|size| Crew { pool: owner, size }));
                for part in structure.held_by(&[owner]) {
                    let block = &mut structure.blocks[part];
                    let BlockKind::Component(component) = &mut block.kind else { continue };
                    component.crew = crew.or(component.crew);
                    if let Some(earlier) = owners.insert(part, span) {
                        let error = Diagnostic::error(span, format!("`{}` is claimed by two {what}", block.name));
                        return self.fail(error.label("by this").also(earlier, "and by this"));
                    }
                }
            }
        }
        Ok(())
    }

    fn structure_argument(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<ExtractedStructure> {
        let value = self.value(written, context)?;
        let root = self.as_block(&value, LogicSense::Working, written.span)?;
        self.extract_structure(root, context)
    }

    fn structure_measure(&mut self, kind: MeasureKind, id: Id<Measured>, time: Option<Placed>, span: Span) -> ExprId {
        let measure = Measure { kind, subject: Subject::Structure(id), argument: time };
        self.model.add_expression(ExprKind::Measure(Box::new(measure)), span)
    }

    fn optional_time(&mut self, time: Option<&'a Expr>, context: &Context<'a>) -> Checked<Option<Placed>> {
        time.map(|time| self.measure_argument(MeasureKind::Unavailability, time, Dimension::TIME, context)).transpose()
    }

    /// In the long run all that is not repaired has failed, and no part matters more than another.
    fn importance_time(
        &mut self,
        id: Id<Measured>,
        time: Option<&'a Expr>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Option<Placed>> {
        if let Some(part) = self.model.structures[id].structure.wearing_out().filter(|_| time.is_none()) {
            let error = Diagnostic::error(call.span, format!("`{}` needs a time", call.function.text));
            return self.fail(error.also(part.span, "this fails for good some day"));
        }
        self.optional_time(time, context)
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
        let seen = self.structure_argument(whole, context);
        let block = self.value(part, context).and_then(|value| self.as_block(&value, LogicSense::Working, part.span));
        let ((id, places), block) = (seen?, block?);
        let Some(&place) = places.get(&block) else {
            let message = format!("`{}` is not a part of `{}`", self.text(part.span), self.text(whole.span));
            return self.fail_if_live(context, Diagnostic::error(part.span, message));
        };
        let time = self.importance_time(id, time, call, context)?;
        Ok(Value::Number(
            self.structure_measure(MeasureKind::Importance(kind, place), id, time, call.span),
            Dimension::PLAIN,
        ))
    }

    fn whole_and_time(&mut self, unnamed: &[&'a Expr], call: &Call<'a>) -> Checked<(&'a Expr, Option<&'a Expr>)> {
        match *unnamed {
            [whole] => Ok((whole, None)),
            [whole, time] => Ok((whole, Some(time))),
            _ => self.fail(Diagnostic::error(
                call.span,
                format!("`{}` takes a system or a gate, and a time", call.function.text),
            )),
        }
    }

    pub fn importance_table(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let unnamed = self.arguments(call, &[])?.unnamed;
        let (whole, time) = self.whole_and_time(&unnamed, call)?;
        let (id, _) = self.structure_argument(whole, context)?;
        let time = self.importance_time(id, time, call, context)?;
        let blocks = self.model.structures[id].structure.blocks.iter().enumerate();
        let mut parts: Vec<_> = blocks
            .filter(|(_, block)| block.is_part())
            .map(|(place, block)| (block.span, place, block.name.clone()))
            .collect();
        parts.sort_by_key(|&(span, ..)| span);
        let rows = parts.into_iter().map(|(_, place, name)| {
            let measure =
                |(_, kind)| self.structure_measure(MeasureKind::ImportanceInTable(kind, place), id, time, call.span);
            (vec![name], Importance::NAMES.map(measure).to_vec())
        });
        let columns =
            ["part", "birnbaum", "criticality", "risk_achievement", "risk_reduction"].map(str::to_owned).into();
        Ok(Table::Values(ValueTable { columns, rows: rows.collect(), ranked_by: Some(2) }).into())
    }

    pub fn cut_sets(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["max_order"])?;
        let (whole, time) = self.whole_and_time(&arguments.unnamed, call)?;
        let order = arguments.get("max_order").map(|order| match self.whole_number(order, "the order", context)? {
            order @ 1.. => Ok(order as usize),
            _ => self.fail(Diagnostic::error(order.span, "the order must be at least 1")),
        });
        let (seen, time) = (self.structure_argument(whole, context), self.optional_time(time, context));
        let (kind, (id, _), time) = (MeasureKind::CutSets(order.transpose()?), seen?, time?);
        let outline = self.add_structure(self.model.structures[id].structure.outline());
        if self.model.structures[outline].uncertainty.is_drawn() {
            return self
                .fail(Diagnostic::error(call.span, "these cut sets are uncertain, since a condition in a gate is"));
        }
        let count = self.structure_measure(kind, outline, None, call.span);
        let ranked = self.structure_measure(kind, id, time, call.span);
        let ranked = (self.model.uses(ranked).uncertainty == Default::default()).then_some(ranked);
        Ok(Table::CutSets { count, ranked }.into())
    }
}
