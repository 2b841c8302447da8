//! Extracts the structure that a measure is of: what its argument holds, and all that bears on that.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::check::scope::Context;
use crate::check::{Checked, Checker};
use crate::ir::Id;
use crate::ir::structure::{Ageing, Block, BlockKind, Crew, Group, Logic, Measured, Stock, Structure};
use crate::source::{Diagnostic, Span};

/// The structure under one block, and the index in it of each declared block that it holds.
pub type ExtractedStructure = (Id<Measured>, Rc<FxHashMap<usize, usize>>);

/// A way in which a group controls its parts: its name, and whether a group has it.
type Control = (&'static str, fn(&Group) -> bool);

/// What a measure needs besides the failures. Other settings are left out, so that they make it neither slower nor
/// uncertain.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Detail {
    Failures,
    Capacities,
    Costs,
}

impl<'a> Checker<'a> {
    pub fn extract_structure(&mut self, root: usize, context: &Context<'a>) -> Checked<ExtractedStructure> {
        self.extract_with(root, Detail::Failures, context)
    }

    pub(super) fn extract_with(
        &mut self,
        root: usize,
        detail: Detail,
        context: &Context<'a>,
    ) -> Checked<ExtractedStructure> {
        if let Some(known) = self.systems.extracted.get(&(root, detail)) {
            return known.clone();
        }
        let seen = self.with_influences(root, context).and_then(|(whole, causes)| {
            self.systems.declared.causes = causes.into_iter().map(|cause| self.systems.causes[cause].clone()).collect();
            let (mut structure, mut places) = self.systems.declared.only(&[whole]);
            self.assign_stocks(&mut structure, &places);
            keep_only(detail, &mut structure, places[&root]);
            self.separate_shared_spares(&mut structure, &mut places)?;
            self.assign_crews_and_check_overlap(&mut structure)?;
            Ok((self.add_structure(structure), Rc::new(places)))
        });
        self.systems.extracted.insert((root, detail), seen.clone());
        seen
    }

    pub(super) fn add_structure(&mut self, structure: Structure) -> Id<Measured> {
        let uncertainty = self.model.uncertainty_in(self.model.expressions_in_structure(&structure));
        self.model.structures.add(Measured { structure, uncertainty, event_tree: None })
    }

    /// A block that is down when the root is and also holds all that bears on it: the triggers of its common causes, and
    /// the other members of its stocks. With the common causes of the whole.
    fn with_influences(&mut self, root: usize, context: &Context<'a>) -> Checked<(usize, Vec<usize>)> {
        let (mut whole, mut members) = (root, vec![root]);
        loop {
            let (causes, known) = (self.causes_of(whole, context)?, members.len());
            let triggers = causes.iter().filter_map(|&cause| self.systems.causes[cause].trigger);
            let new: Vec<usize> = triggers.filter(|trigger| !members.contains(trigger)).collect();
            members.extend(new);
            let (held, mut shelves) = (self.systems.declared.held_by(&[whole]), FxHashSet::default());
            let stocks = held.iter().filter_map(|&block| self.systems.stocks.of(block));
            let others: Vec<usize> =
                (stocks.filter(|own| shelves.insert(own.stock.shelf)).flat_map(|own| &own.members))
                    .copied()
                    .filter(|member| held.binary_search(member).is_err())
                    .collect();
            let Block { name, span, .. } = self.systems.declared.blocks[root].clone();
            if !others.is_empty() {
                members.push(self.add_block(String::new(), span, BlockKind::Group(Group::never_down(others))));
            }
            if members.len() == known {
                return Ok((whole, causes));
            }
            whole = self.add_block(name, span, BlockKind::Group(Group::new(Logic::Failed(1), members.clone())));
        }
    }

    /// The shelves are numbered afresh, so that equal models are recognised.
    fn assign_stocks(&self, structure: &mut Structure, places: &FxHashMap<usize, usize>) {
        for (&declared, &place) in places {
            if let (Some(own), BlockKind::Component(part)) =
                (self.systems.stocks.of(declared), &mut structure.blocks[place].kind)
            {
                part.stock = Some(Stock { shelf: places[&own.members[0]], ..own.stock });
            }
        }
    }

    /// Gives each `standby` its own view of a spare that it shares with another.
    fn separate_shared_spares(
        &mut self,
        structure: &mut Structure,
        places: &mut FxHashMap<usize, usize>,
    ) -> Checked<()> {
        let (mut seen, mut shared) = (FxHashSet::default(), FxHashSet::default());
        let groups = structure
            .blocks
            .iter()
            .filter_map(Block::group)
            .filter(|group| matches!(group.logic, Logic::Standby { .. }));
        shared.extend(groups.flat_map(|group| &group.members).copied().filter(|&member| !seen.insert(member)));
        if shared.is_empty() {
            return Ok(());
        }
        let (mut blocks, mut moved): (Vec<Block>, Vec<usize>) = Default::default();
        for mut block in std::mem::take(&mut structure.blocks) {
            if let BlockKind::Group(Group { logic, members, .. }) = &mut block.kind {
                for (position, member) in members.iter_mut().enumerate() {
                    let (is_shared, Block { name, span, .. }) = (shared.contains(member), &blocks[moved[*member]]);
                    *member = moved[*member];
                    match *logic {
                        Logic::Standby { need, .. } if is_shared && position < need => {
                            let error = Diagnostic::error(
                                block.span,
                                format!("`{name}` runs from the start here, so no other `standby` can have it"),
                            );
                            return self.fail(error.help("only a spare can be shared"));
                        }
                        Logic::Standby { .. } if is_shared => {
                            let kind = BlockKind::Group(Group::new(Logic::SharedSpare, vec![*member]));
                            blocks.push(Block { name: String::new(), span: *span, kind });
                            *member = blocks.len() - 1;
                        }
                        _ => {}
                    }
                }
            }
            moved.push(blocks.len());
            blocks.push(block);
        }
        structure.blocks = blocks;
        structure.causes.iter_mut().for_each(|cause| cause.renumber(|block| moved[block]));
        places.values_mut().for_each(|place| *place = moved[*place]);
        Ok(())
    }

    /// Gives each component its crew, and refuses a part that two groups control in the same way.
    fn assign_crews_and_check_overlap(&mut self, structure: &mut Structure) -> Checked<()> {
        let controls: [Control; 3] = [
            ("`crews`", |group| group.crews.is_some()),
            ("`ageing` rules", |group| group.ageing != Ageing::Always),
            ("`standby` or `load_share` groups", Group::shares_work),
        ];
        for (control, (what, has_control)) in controls.into_iter().enumerate() {
            // For each part: the group that has claimed it, and the shared spare through which it has.
            let mut owners: FxHashMap<usize, (Span, Option<usize>)> = FxHashMap::default();
            for owner in 0..structure.blocks.len() {
                let Some(group) = structure.blocks[owner].group().filter(|group| has_control(group)) else { continue };
                let (span, crew) = (structure.blocks[owner].span, group.crews.map(|size| Crew { pool: owner, size }));
                let may_share =
                    |&member: &usize| control + 1 == controls.len() && structure.blocks[member].is_shared_spare();
                let (views, own): (Vec<usize>, Vec<usize>) = group.members.iter().copied().partition(may_share);
                let mut parts: Vec<_> = structure.held_by(&own).into_iter().map(|part| (part, None)).collect();
                for spare in views.into_iter().map(|view| structure.blocks[view].members()[0]) {
                    parts.extend(structure.held_by(&[spare]).into_iter().map(|part| (part, Some(spare))));
                }
                for (part, spare) in parts {
                    let block = &mut structure.blocks[part];
                    let BlockKind::Component(component) = &mut block.kind else { continue };
                    component.crew = crew.or(component.crew);
                    if let Some((earlier, _)) =
                        owners.insert(part, (span, spare)).filter(|&(_, other)| spare.is_none() || other != spare)
                    {
                        let error = Diagnostic::error(span, format!("`{}` is claimed by two {what}", block.name));
                        return self.fail(error.label("by this").also(earlier, "and by this"));
                    }
                }
            }
        }
        Ok(())
    }
}

/// Only what the root holds has costs, and not what merely bears on it.
fn keep_only(detail: Detail, structure: &mut Structure, root: usize) {
    let costed = if detail == Detail::Costs { structure.held_by(&[root]) } else { Vec::new() };
    for (place, block) in structure.blocks.iter_mut().enumerate() {
        if costed.binary_search(&place).is_err() {
            block.costs_mut().into_iter().for_each(|cost| *cost = None);
        }
        match &mut block.kind {
            _ if detail == Detail::Capacities => {}
            BlockKind::Component(part) => part.capacity = None,
            BlockKind::Group(group) => group.adds_capacities = false,
            BlockKind::Process(_) | BlockKind::Constant(_) => {}
        }
    }
}
