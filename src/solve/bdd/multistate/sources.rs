//! Takes a structure apart into the independent sources that a function of `up` and `capacity` depends on: single parts,
//! processes, and dynamic modules whose states are classed by what is read of them.

use std::collections::BTreeMap;

use super::convolution::{Column, Table};
use crate::ir::{Method, Reading};
use crate::numeric::Binary;
use crate::solve::bdd::dynamic_modules::{TopEvent, modules_of_blocks};
use crate::solve::bdd::event_model::{EventProcess, pattern_in};
use crate::solve::formula::{Builder, Formula, Instruction};
use crate::solve::system::chain::{self, DOWN, Generated, Observation};
use crate::solve::system::{BlockKind, Structure, readings};
use crate::solve::{Attempt, Process, Settings};
use crate::source::Diagnostic;

/// Each class is a curve of its own to solve, so a source with more is quicker to simulate.
pub const MAX_CLASSES: usize = 256;

pub struct Source {
    /// One of its blocks.
    pub block: usize,
    pub outcomes: Table,
    pub kind: SourceKind,
}

pub enum SourceKind {
    Constant,
    /// A part or a process, whose outcomes are that it is down and that it is up.
    Binary,
    /// A process, with the condition on its state for each outcome.
    Classes(EventProcess, Vec<Formula>),
}

pub struct Decomposition {
    pub sources: Vec<Source>,
    /// The groups above the sources, in order, each with whether its capacity matters.
    pub groups: Vec<(usize, bool)>,
}

pub fn column_of(slot: usize, structure: &Structure) -> Column {
    match slot < readings::first_variable(structure.blocks.len()) {
        true => Column::Level(readings::reading_at(slot).1),
        false => Column::Variable(slot),
    }
}

pub fn too_many_classes() -> crate::solve::Unsolved {
    Diagnostic::unlocated_limit("this reads too many different states of one process").into_refusal()
}

/// For each block, the slots among some that are variables of it, each with its place in the process.
fn variables_read(structure: &Structure, slots: &[usize]) -> Vec<Vec<(usize, usize)>> {
    let mut next = readings::first_variable(structure.blocks.len());
    let of_block = |block: &crate::solve::system::Block| {
        let count = if let BlockKind::Process(process) = &block.kind { process.variables.len() } else { 0 };
        next += count;
        (next - count..next).zip(0..).filter(|(slot, _)| slots.contains(slot)).collect()
    };
    structure.blocks.iter().map(of_block).collect()
}

/// With a `method`, the whole structure is one module.
pub fn decompose(
    structure: &Structure,
    slots: &[usize],
    top_event: TopEvent,
    method: Option<Method>,
    settings: &Settings,
) -> Attempt<Decomposition> {
    let (blocks, variables) = (&structure.blocks, variables_read(structure, slots));
    let owners = if method.is_some() { vec![Some(0); blocks.len()] } else { modules_of_blocks(structure) };
    // For each block whose level is needed, whether its capacity is.
    let mut needs: Vec<Option<bool>> = vec![None; blocks.len()];
    for (reading, block) in
        slots.iter().map(|&slot| readings::reading_at(slot)).filter(|&(_, block)| block < blocks.len())
    {
        needs[block] = needs[block].max(Some(reading == Reading::Capacity));
    }
    let mut outputs: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    outputs.extend(owners[structure.root()].map(|module| (module, vec![structure.root()])));
    for place in (0..blocks.len()).rev().filter(|&place| owners[place].is_none()) {
        for &member in blocks[place].members() {
            needs[member] = needs[member].max(needs[place]);
            owners[member].into_iter().for_each(|module| outputs.entry(module).or_default().push(member));
        }
    }
    let (mut found, mut observed) =
        (Decomposition { sources: Vec::new(), groups: Vec::new() }, BTreeMap::<_, Vec<_>>::new());
    for (place, block) in blocks.iter().enumerate() {
        let level = needs[place]
            .map(|has_capacity| if has_capacity { Observation::Level(place) } else { Observation::Status(place) });
        let read =
            variables[place].iter().map(|&(slot, own)| (Column::Variable(slot), Observation::Variable(place, own)));
        let read: Vec<_> = level.map(|own| (Column::Level(place), own)).into_iter().chain(read).collect();
        let source = |levels: &[f64], kind| {
            let outcomes =
                Table { columns: vec![Column::Level(place)], rows: levels.iter().map(|&level| vec![level]).collect() };
            Source { block: place, outcomes, kind }
        };
        match (owners[place], &block.kind) {
            _ if read.is_empty() => {}
            (Some(module), _) => observed.entry(module).or_default().extend(read),
            (_, BlockKind::Group(_)) => found.groups.push((place, needs[place] == Some(true))),
            (_, BlockKind::Constant(truth)) => {
                found
                    .sources
                    .push(source(&[if truth.value.0 == 1.0 { DOWN } else { f64::INFINITY }], SourceKind::Constant));
            }
            (_, BlockKind::Process(process)) if !variables[place].is_empty() => {
                found.sources.push(classes_of(process, place, &read)?)
            }
            (_, leaf) => found.sources.push(source(&[DOWN, readings::nominal_capacity(leaf)], SourceKind::Binary)),
        }
    }
    for (module, read) in observed {
        let (columns, observations): (Vec<Column>, Vec<Observation>) = read.into_iter().unzip();
        let mut outputs = outputs.remove(&module).unwrap_or_default();
        outputs.extend(observations.iter().map(|own| own.block()));
        outputs.sort_unstable_by(|a, b| b.cmp(a));
        outputs.dedup();
        let mut generated =
            chain::observed_process(structure, &outputs, &observations, top_event.coverage(), method, settings)?;
        let (rows, held) = (std::mem::take(&mut generated.classes), structure.held_by(&outputs));
        let conditions = (0..rows.len()).map(|class| pattern_in(class..class + 1, blocks[outputs[0]].span)).collect();
        let chain = EventProcess::new(generated, false, held.iter().map(|&block| &blocks[block]));
        found.sources.push(Source {
            block: outputs[0],
            outcomes: Table { columns, rows },
            kind: SourceKind::Classes(chain, conditions),
        });
    }
    Ok(found)
}

/// An independent process, with a class for each combination of the values that are read.
fn classes_of(process: &Process, block: usize, read: &[(Column, Observation)]) -> Attempt<Source> {
    let mut classes = vec![(Vec::new(), Formula::constant(1.0, process.span))];
    for (_, observation) in read {
        let mut builder = Builder::default();
        let (register, outcomes): (_, Vec<(f64, f64)>) = match (*observation, &process.down) {
            (Observation::Variable(_, place), _) => {
                let values = process.variables[place].lowest..=process.variables[place].highest;
                (
                    builder.add(Instruction::Variable(place)),
                    values.take(MAX_CLASSES + 1).map(|own| (own as f64, own as f64)).collect(),
                )
            }
            (_, Some(down)) => (builder.include(down), vec![(1.0, DOWN), (0.0, f64::INFINITY)]),
            (_, None) => (builder.constant(0.0), vec![(0.0, f64::INFINITY)]),
        };
        if classes.len() * outcomes.len() > MAX_CLASSES {
            return Err(too_many_classes());
        }
        let formula = builder.finish(register, process.span);
        let refined = |(row, condition): &(Vec<f64>, Formula), &(value, outcome): &(f64, f64)| {
            let holds = formula.joined(Binary::Equal, &Formula::constant(value, process.span));
            ([&row[..], &[outcome]].concat(), condition.joined(Binary::And, &holds))
        };
        classes = classes.iter().flat_map(|class| outcomes.iter().map(|outcome| refined(class, outcome))).collect();
    }
    let ((rows, conditions), columns) = (classes.into_iter().unzip(), read.iter().map(|&(column, _)| column).collect());
    let chain =
        EventProcess::new(Generated { process: process.clone(), same_long_run: None, classes: Vec::new() }, false, []);
    Ok(Source { block, outcomes: Table { columns, rows }, kind: SourceKind::Classes(chain, conditions) })
}
