//! The logic of a structure, as gates that hold only references, which is the form that every tool reads.

use super::super::Converted;
use super::super::definitions::DefinitionKind;
use super::document::{Reference, element};
use super::{EvaluationTime, Exporter, refusal};
use crate::ir::deeper;
use crate::ir::structure::{Ageing, Block, BlockKind, Group, Logic, Structure};

/// Limits the search for the paths through a block diagram, whose number can be exponential.
const MAX_STEPS: usize = 100_000;

type Arrow = (Option<usize>, Option<usize>);

impl Exporter<'_> {
    /// Writes the gates of a structure and returns its root, which is called `top` if it has no name.
    pub(super) fn structure(&mut self, structure: &Structure, when: EvaluationTime, top: &str) -> Converted<Reference> {
        Ok(self.blocks(structure, structure.blocks.len(), when, top)?.swap_remove(structure.root()))
    }

    /// Writes so many of the first blocks of a structure.
    pub(super) fn blocks(
        &mut self,
        structure: &Structure,
        count: usize,
        when: EvaluationTime,
        top: &str,
    ) -> Converted<Vec<Reference>> {
        // A system's settings reach its parts, so the system is refused before they are.
        structure.blocks.iter().rev().try_for_each(require_static)?;
        let mut written: Vec<Reference> = Vec::new();
        for (place, block) in structure.blocks[..count].iter().enumerate() {
            let name = match block.name.as_str() {
                "" if place == structure.root() => top,
                "" => "part",
                name => name,
            };
            let body = match &block.kind {
                BlockKind::Component(component) => {
                    written.push(self.component(structure, place, component, when)?);
                    continue;
                }
                BlockKind::Process(_) => return Err(refusal(block.span, &block.name, "it is a process")),
                &BlockKind::Constant(truth) => constant(self.certain(truth)? != 0.0),
                BlockKind::Group(group) => {
                    let members: Vec<&Reference> = group.members.iter().map(|&member| &written[member]).collect();
                    self.formula(block, group, &members)?
                }
            };
            written.push(self.document.define(DefinitionKind::Gate, name, body));
        }
        Ok(written)
    }

    fn formula(&mut self, block: &Block, group: &Group, members: &[&Reference]) -> Converted<String> {
        let mut seen = rustc_hash::FxHashSet::default();
        // The format lets a formula name an event only once, so a repeat goes through a gate of its own.
        let mut once = |member: &Reference| match self.member(member) {
            first if seen.insert(first.clone()) => first,
            again => {
                let gate = self.document.define_anew(DefinitionKind::Gate, &member.name, &again);
                self.member(&gate)
            }
        };
        let members: Vec<String> = members.iter().map(|member| once(member)).collect();
        match &group.logic {
            Logic::Not => Ok(element("not", &[&members.concat()])),
            Logic::Xor => Ok(element("xor", &[&members.concat()])),
            Logic::Paths(arrows) => self.all_paths_broken(block, arrows, &members),
            &Logic::Failed(count) => Ok(at_least(count, &members)),
            Logic::InOrder => Err(refusal(block.span, &block.name, "`in_order` is not static")),
            Logic::Standby { .. } | Logic::SharedSpare => {
                Err(refusal(block.span, &block.name, "`standby` is not static"))
            }
            Logic::LoadShare { .. } => Err(refusal(block.span, &block.name, "`load_share` is not static")),
        }
    }

    pub(super) fn member(&mut self, reference: &Reference) -> String {
        self.document.inner.insert(reference.name.clone());
        reference.to_string()
    }

    fn all_paths_broken(&mut self, block: &Block, arrows: &[Arrow], members: &[String]) -> Converted<String> {
        let mut search = PathSearch { arrows, trail: Vec::new(), paths: Vec::new(), steps: 0 };
        search.extend_trail();
        if search.steps > MAX_STEPS {
            return Err(refusal(block.span, &block.name, "it has too many paths to list"));
        }
        search.paths.sort();
        search.paths.dedup();
        let broken = |path: &Vec<usize>| {
            let stops: Vec<String> = path.iter().map(|&stop| members[stop].clone()).collect();
            let gate = self.document.define(DefinitionKind::Gate, "path", at_least(1, &stops));
            self.member(&gate)
        };
        let broken: Vec<String> = search.paths.iter().map(broken).collect();
        Ok(at_least(broken.len(), &broken))
    }
}

fn require_static(block: &Block) -> Converted<()> {
    let reason = match block.group() {
        Some(Group { crews: Some(_), .. }) => "`crews` make repairs wait for each other",
        Some(Group { tolerates: Some(_), .. }) => "`tolerates` depends on how long an outage has lasted",
        // Every field is named, so that a new setting of groups cannot be passed over.
        None
        | Some(Group {
            logic: _,
            members: _,
            crews: None,
            tolerates: None,
            ageing: Ageing::Always,
            downtime_cost: _,
            adds_capacities: _,
        }) => {
            return Ok(());
        }
        Some(_) => "`ageing` makes parts depend on each other",
    };
    Err(refusal(block.span, &block.name, reason))
}

fn constant(truth: bool) -> String {
    format!(r#"<constant value="{truth}"/>"#)
}

pub(super) fn at_least(count: usize, members: &[String]) -> String {
    let inside = members.concat();
    match count {
        _ if count == 0 || count > members.len() => constant(count == 0),
        _ if members.len() == 1 => inside,
        1 => element("or", &[&inside]),
        _ if count == members.len() => element("and", &[&inside]),
        _ => format!(r#"<atleast min="{count}">{inside}</atleast>"#),
    }
}

/// Depth-first search for the simple paths from the source to the sink.
struct PathSearch<'a> {
    arrows: &'a [Arrow],
    trail: Vec<usize>,
    paths: Vec<Vec<usize>>,
    steps: usize,
}

impl PathSearch<'_> {
    fn extend_trail(&mut self) {
        let here = self.trail.last().copied();
        for &(_, to) in self.arrows.iter().filter(|(from, _)| *from == here) {
            self.steps += 1;
            match to {
                _ if self.steps > MAX_STEPS => return,
                None => self.paths.push(self.trail.clone()),
                Some(next) if self.trail.contains(&next) => {}
                Some(next) => {
                    self.trail.push(next);
                    deeper(|| self.extend_trail());
                    self.trail.pop();
                }
            }
        }
    }
}
