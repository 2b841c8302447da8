//! The checked model: ids in place of names, one time unit, loops expanded, spans kept.

pub(crate) mod decisions;
mod dimension;
mod distribution;
mod expression;
pub(crate) mod fit;
pub(crate) mod inputs;
pub(crate) mod life_model;
mod measure;
mod method;
mod paths;
mod process;
pub(crate) mod quantities;
mod report;
pub(crate) mod settings;
pub(crate) mod structure;
mod uncertainty;

use std::marker::PhantomData;

pub(crate) use dimension::{Dimension, TimeUnit};
pub(crate) use distribution::{Distribution, DistributionKind, FAMILIES, Form, ParameterDimension, Signature};
pub(crate) use expression::{Clock, Expr, ExprId, ExprKind, Owner, Placed, Reading, Uses};
pub(crate) use measure::{
    CauseShare, Importance, MEASURES, Measure, MeasureArgument, MeasureDimension, MeasureKind, MeasureSignature,
    Operand, Subject,
};
pub(crate) use method::Method;
pub(crate) use paths::connects;
pub(crate) use process::{Outcome, Process, Rule, Start, Timing, Variable};
pub(crate) use report::{
    Axis, Comparison, Content, CutSetSource, Expectation, GIVEN, Limit, Report, Row, Study, Sweep, Table, ValueTable,
    WrittenTime, heading, is_named, title,
};

pub(crate) use uncertainty::{Evidence, Goal, Node, NodeKind, Statistic, TableRow, Uncertainty};

#[derive(Debug, Default)]
pub struct Model {
    pub evidence: Arena<Evidence>,
    pub expressions: Arena<Expr>,
    pub distributions: Arena<Distribution>,
    pub processes: Arena<Process>,
    pub variables: Arena<Variable>,
    pub structures: Arena<structure::Measured>,
    pub fits: Arena<fit::Fit>,

    /// Every component, system and gate as it was declared, for `drawings`.
    pub blocks: Vec<structure::Block>,
    pub drawings: Vec<Drawing>,
    pub inputs: inputs::Inputs,
    pub reports: Vec<Report>,
    pub expectations: Vec<Expectation>,
    pub time_unit: TimeUnit,
    /// The `label` of each component, system and gate that has one, by its name.
    pub labels: Labels,
}

impl Model {
    /// Changes the unit of the file, and so of every report that has no other.
    pub fn show_times_in(&mut self, unit: &TimeUnit) {
        let old = std::mem::replace(&mut self.time_unit, unit.clone());
        let reports = self.reports.iter_mut().flat_map(|report| {
            report.sweep.axes.iter_mut().map(|axis| &mut axis.time_unit).chain([&mut report.time_unit])
        });
        let axes = self.expectations.iter_mut().flat_map(|own| &mut own.sweep.axes).map(|axis| &mut axis.time_unit);
        reports.chain(axes).filter(|own| own.name == old.name).for_each(|own| *own = unit.clone());
    }
}

/// What describes a component, a system or a gate, by its name in results.
pub type Labels = rustc_hash::FxHashMap<String, String>;

/// A declared model that has a diagram.
#[derive(Debug)]
pub struct Drawing {
    pub name: String,
    pub is_imported: bool,
    pub what: Drawn,
}

#[derive(Debug)]
pub enum Drawn {
    /// With a measure of it, through which its numbers are found.
    Process(Id<Process>, ExprId),
    Network(Vec<(String, ExprId)>),
    System(usize),
    Gate(usize),
    /// The nodes are in depth-first order, with each branch that works before the one that fails.
    EventTree(Vec<EventTreeNode>),
}

#[derive(Clone, Debug)]
pub struct EventTreeNode {
    /// The column that is asked here, or else the end state.
    pub label: String,
    /// Its parent, and whether it lies on the branch where that has failed.
    pub parent: Option<(usize, bool)>,
}

/// Names an item of an [`Arena`]. Only a process and its variables refer to each other; there is no other cycle.
pub struct Id<T>(u32, PhantomData<fn() -> T>);

impl<T> Id<T> {
    pub(crate) fn at(index: usize) -> Self {
        Self(index as u32, PhantomData)
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug)]
pub struct Arena<T>(Vec<T>);

impl<T> Arena<T> {
    pub fn add(&mut self, item: T) -> Id<T> {
        self.0.push(item);
        Id(self.0.len() as u32 - 1, PhantomData)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> std::ops::Index<Id<T>> for Arena<T> {
    type Output = T;
    fn index(&self, id: Id<T>) -> &T {
        &self.0[id.0 as usize]
    }
}

impl<T> std::ops::IndexMut<Id<T>> for Arena<T> {
    fn index_mut(&mut self, id: Id<T>) -> &mut T {
        &mut self.0[id.0 as usize]
    }
}

// Deriving these would require `T` to implement them too.

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Id<T> {}

impl<T> std::hash::Hash for Id<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> std::fmt::Debug for Id<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "#{}", self.0)
    }
}

/// Runs one level of a walk over the model. A chain of declarations can be any length, so the stack grows on demand.
pub fn deeper<T>(step: impl FnOnce() -> T) -> T {
    // With less than 256 KiB left, 8 MiB more are added.
    stacker::maybe_grow(256 << 10, 8 << 20, step)
}
