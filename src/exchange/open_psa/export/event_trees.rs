//! Writes an event tree as forks that collect the formulas of its columns, with a sequence for each end state.

use std::collections::BTreeMap;

use super::document::Reference;
use super::{Converted, EvaluationTime, Exporter};
use crate::exchange::EXACT_DIGITS;
use crate::ir::deeper;
use crate::ir::structure::{EventTree, Sequence};
use crate::source::wording::significant;

struct Writer<'t> {
    columns: &'t [Reference],
    /// The name of the functional event of each block, and that of the sequence of each end state.
    events: BTreeMap<usize, String>,
    ends: BTreeMap<&'t str, String>,
}

impl Exporter<'_> {
    /// Tools do not let a tree collect both formulas and numbers, so its frequency is an attribute of its initiator.
    pub(super) fn event_tree(&mut self, tree: &EventTree, when: EvaluationTime) -> Converted<()> {
        let structure = &self.model.structures[tree.columns].structure;
        let columns = self.blocks(structure, structure.root(), when, "")?;
        let mut writer = Writer { columns: &columns, events: BTreeMap::new(), ends: BTreeMap::new() };
        let mut fresh = |own: &str| self.document.fresh(&format!("{}_{own}", tree.name));
        for Sequence { outcomes, end } in &tree.sequences {
            outcomes.iter().for_each(|own| _ = writer.events.entry(own.block).or_insert_with(|| fresh(&own.column)));
            writer.ends.entry(end).or_insert_with(|| fresh(end));
        }
        let (name, initiator) = (fresh("tree"), self.document.fresh(&tree.name));
        let certain = tree.frequency.and_then(|frequency| self.model.constant(frequency.id));
        let attribute = |frequency: f64| {
            format!(
                r#"<attributes><attribute name="frequency" value="{}"/></attributes>"#,
                significant(frequency, EXACT_DIGITS)
            )
        };
        let attributes = certain.map(|frequency| attribute(frequency.value())).unwrap_or_default();
        let mut lines = vec![
            format!(
                r#"<define-initiating-event name="{initiator}" event-tree="{name}">{attributes}</define-initiating-event>"#
            ),
            format!(r#"<define-event-tree name="{name}">"#),
        ];
        lines.extend(writer.events.values().map(|event| format!(r#"  <define-functional-event name="{event}"/>"#)));
        lines.extend(writer.ends.values().map(|end| format!(r#"  <define-sequence name="{end}"/>"#)));
        lines.push("  <initial-state>".to_owned());
        writer.branch(&tree.sequences.iter().collect::<Vec<_>>(), None, "    ", &mut lines);
        lines.extend(["  </initial-state>", "</define-event-tree>"].map(str::to_owned));
        self.document.event_trees.extend(lines.iter().map(|line| format!("  {line}\n")));
        Ok(())
    }
}

impl Writer<'_> {
    /// The format wants the forks in the order of their functional events, which is that of the blocks. The sequences
    /// cover each case once, so one is left when none asks about a later block.
    fn branch(&self, sequences: &[&Sequence], last: Option<usize>, indent: &str, lines: &mut Vec<String>) {
        let asked = sequences.iter().flat_map(|sequence| &sequence.outcomes).map(|own| own.block);
        let Some(block) = asked.filter(|&block| Some(block) > last).min() else {
            return lines.push(format!(r#"{indent}<sequence name="{}"/>"#, self.ends[&*sequences[0].end]));
        };
        lines.push(format!(r#"{indent}<fork functional-event="{}">"#, self.events[&block]));
        let column = &self.columns[block];
        for (has_failed, state, formula) in
            [(false, "works", format!("<not>{column}</not>")), (true, "fails", column.to_string())]
        {
            let fits = |sequence: &&Sequence| {
                sequence.outcomes.iter().all(|own| own.block != block || own.has_failed == has_failed)
            };
            let left: Vec<&Sequence> = sequences.iter().copied().filter(fits).collect();
            lines.push(format!(r#"{indent}  <path state="{state}"><collect-formula>{formula}</collect-formula>"#));
            deeper(|| self.branch(&left, Some(block), &format!("{indent}    "), lines));
            lines.push(format!("{indent}  </path>"));
        }
        lines.push(format!("{indent}</fork>"));
    }
}
