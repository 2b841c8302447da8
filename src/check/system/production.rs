//! Measures of what a system delivers and costs: `up`, `capacity`, `cost`, `cost_rate` and `causes`.

use rustc_hash::FxHashSet;

use super::LogicSense;
use super::extraction::Detail;
use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::quantities::Quantity;
use crate::ir::structure::{BlockKind, Group, Logic, Measured, Structure};
use crate::ir::{
    CauseShare, Dimension, ExprKind, Id, Measure, MeasureKind, MeasureSignature, Model, Process, Reading, Subject,
    Table, ValueTable,
};
use crate::source::Diagnostic;
use crate::syntax::tree::Expr;

impl<'a> Checker<'a> {
    fn measured_block(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<usize> {
        let value = self.vote_as_value(written, context).unwrap_or_else(|| self.value_not_state(written, context))?;
        self.as_block(&value, LogicSense::Working, written.span)
    }

    /// A call of `up` or `capacity`.
    pub fn reading(&mut self, reading: Reading, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [written] = self.exactly(call)?;
        let block = self.measured_block(written, context)?;
        let id = self.model.add_expression(ExprKind::Reading(reading, block), call.span);
        Ok(if reading == Reading::Up { Value::Condition(id) } else { Value::Number(id, Dimension::PLAIN) })
    }

    /// The subject of a function of the state that reads some blocks, and perhaps some processes too.
    pub fn state_of_parts(
        &mut self,
        quantity: Number,
        readings: &[(Reading, usize)],
        processes: &[Id<Process>],
        context: &Context<'a>,
    ) -> Checked<Subject> {
        if processes.iter().any(|&process| self.model.processes[process].discrete) {
            let message = "a discrete-time chain cannot be measured together with `up` or `capacity`";
            return self.fail(Diagnostic::error(quantity.span, message));
        }
        let mut blocks: Vec<usize> = processes.iter().map(|&process| self.block_of_process(process)).collect();
        blocks.extend(readings.iter().map(|&(_, block)| block));
        blocks.sort_unstable();
        blocks.dedup();
        let root = self.systems.observed.get(&blocks).copied().unwrap_or_else(|| {
            self.add_block(String::new(), quantity.span, BlockKind::Group(Group::new(Logic::Failed(1), blocks.clone())))
        });
        self.systems.observed.insert(blocks.clone(), root);
        let has_capacity = readings.iter().any(|&(reading, _)| reading == Reading::Capacity);
        let detail = if has_capacity { Detail::Capacities } else { Detail::Failures };
        let (structure, places) = self.extract_with(root, detail, context)?;
        let places = blocks.into_iter().map(|block| (block, places[&block])).collect();
        Ok(Subject::StateOfParts { structure, quantity: quantity.placed(), places })
    }

    pub fn cost(&mut self, signature: &MeasureSignature, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let kind = signature.kind;
        let arguments = self.arguments(call, if kind == MeasureKind::Cost { &["discount"] } else { &[] })?;
        let (written, time) = self.measure_arguments(signature.argument, &arguments, call)?;
        let root = self.measured_block(written, context);
        let time = time.map(|time| self.steady_number(time, Quantity::Time, context)).transpose();
        let discount = arguments.get("discount").map(|rate| self.steady_number(rate, Quantity::Rate, context));
        let (root, argument, discount) = (root?, time?, discount.transpose()?);
        let (structure, _) = self.extract_with(root, Detail::Costs, context)?;
        let mut blocks = self.model.structures[structure].structure.blocks.iter().cloned();
        if !blocks.any(|mut block| block.costs_mut().iter().any(|cost| cost.is_some()))
            && !self.diagnostics.iter().any(|earlier| earlier.span() == Some(written.span))
        {
            let help = "give a part a `repair_cost`, a `replace_cost`, a `test_cost` or a `downtime_cost`";
            self.report(Diagnostic::warning(written.span, "nothing in this has a cost").help(help));
        }
        self.warn_of_other_time(structure, kind, argument, call.span);
        let measure = Measure { kind, subject: Subject::Costs { structure, discount }, argument };
        let dimension = if kind == MeasureKind::Cost { Dimension::PLAIN } else { Dimension::RATE };
        Ok(Value::Number(self.model.add_expression(ExprKind::Measure(Box::new(measure)), call.span), dimension))
    }

    pub fn causes_table(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let unnamed = self.arguments(call, &[])?.unnamed;
        let (written, time) = self.whole_and_time(&unnamed, "a system, a gate or a process", call)?;
        let root = self.measured_block(written, context)?;
        let risk = self.risk_of_block(root, context)?;
        let (time, structure) = (self.time_of_risk(&risk, time, call, context)?, risk.terms[0].structure);
        let causes = possible_causes(&self.model, structure);
        let row = |(cause, name): (usize, String)| {
            let share = |share| self.structure_measure(MeasureKind::Cause(share, cause), structure, time, call.span);
            (vec![name], [CauseShare::Downtime, CauseShare::Failures].map(share).into())
        };
        let (rows, columns) =
            (causes.into_iter().map(row).collect(), ["part", "downtime", "failures"].map(str::to_owned).into());
        let table = ValueTable {
            columns,
            rows,
            ranked_by: Some(1),
            is_sorted: true,
            omits_zeros: true,
            dimension: Dimension::PLAIN,
        };
        Ok(Table::Values(table).into())
    }
}

/// The named states of a lone process, or else the blocks that can be down while none of their members is.
fn possible_causes(model: &Model, structure: Id<Measured>) -> Vec<(usize, String)> {
    let Structure { blocks, .. } = &model.structures[structure].structure;
    if let [only] = &blocks[..]
        && let BlockKind::Process(process) = only.kind
        && let [variable] = model.processes[process].variables[..]
        && !model.variables[variable].states.is_empty()
    {
        return model.variables[variable].states.iter().cloned().enumerate().collect();
    }
    let switched = blocks
        .iter()
        .filter_map(|block| block.group())
        .filter(|group| matches!(group.logic, Logic::Standby { switch: Some(_), .. }));
    let spares: FxHashSet<usize> = switched.flat_map(|group| group.members.iter().copied()).collect();
    let causes = blocks.iter().enumerate().filter(|&(place, block)| {
        block.group().is_none_or(|group| matches!(group.logic, Logic::Failed(0)))
            || block.negates()
            || block.is_shared_spare()
            || spares.contains(&place)
    });
    causes
        .map(|(place, block)| (place, if block.name.is_empty() { "(a group)" } else { &block.name }.to_owned()))
        .collect()
}
