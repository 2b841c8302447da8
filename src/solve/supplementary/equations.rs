//! The linear equations of a scheme whose remaining repair times are expanded in Laguerre functions.
//!
//! A state has a tensor of unknowns with an axis for each of its clocks, whose sum is its probability. A transition
//! acts on one axis at a time: it ends a clock, or converts one to the order of the target. Each such partial result is
//! an auxiliary unknown, which keeps the equations sparse.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;
use rustc_hash::FxHashMap;

use super::Resolution;
use crate::numeric::laguerre::{LaguerreFit, exit_rate};
use crate::numeric::sparse::Sparse;
use crate::solve::system::Structure;
use crate::solve::system::chain::{Cause, Scheme, Transition};

/// Writing an entry takes as long as reading it in so many sweeps.
const WORK_PER_ENTRY: usize = 6;

pub struct Equations {
    /// In the order of their backlogs, so the idle ones come first, each with one unknown.
    pub states: Vec<StateBlock>,
    pub idle: usize,
    /// For each unknown, what flows into it. An auxiliary one equals that.
    pub inflows: Sparse,
    /// For each unknown of a state, what a test makes of it. The rows of the auxiliary ones are empty.
    tests: Sparse,
    pub start: Vec<f64>,
    /// The chance that an absorbing scheme has failed at the start.
    pub failed_at_start: f64,
}

pub struct StateBlock {
    /// Each depends on the later ones.
    pub unknowns: Range<usize>,
    /// The auxiliary unknowns that follow from those, each of which depends on the earlier ones.
    pub auxiliaries: Range<usize>,
    /// The rate at which each of its unknowns decays.
    pub decay: f64,
    pub is_down: bool,
    /// The rate at which the module fails from it, and the part of that which ends an absorbing scheme.
    pub failure_rate: f64,
    pub absorption_rate: f64,
    pub omitted_rate: f64,
    /// About how large its probability is, or that of an outage if that is larger.
    scale: f64,
}

impl Equations {
    /// The unknowns just after a test, from those just before it.
    pub fn after_test(&self, before: &[f64]) -> Vec<f64> {
        let times = |matrix: &Sparse, row: usize, unknowns: &[f64]| {
            matrix.row(row).map(|(column, value)| value * unknowns[column]).sum()
        };
        let mut after: Vec<f64> = (0..before.len()).map(|row| times(&self.tests, row, before)).collect();
        for row in self.states.iter().flat_map(|state| state.auxiliaries.clone()) {
            after[row] = times(&self.inflows, row, &after);
        }
        after
    }

    /// For a norm in which each state counts relative to its scale.
    pub fn squared_weights(&self) -> Vec<f64> {
        let mut weights = vec![0.0; self.start.len()];
        self.states.iter().for_each(|state| weights[state.unknowns.clone()].fill(state.scale.powi(-2)));
        weights
    }
}

/// Unknowns whose first axis varies fastest.
#[derive(Clone)]
struct Tensor {
    first: usize,
    lengths: Vec<usize>,
}

impl Tensor {
    fn size(&self) -> usize {
        self.lengths.iter().product()
    }

    fn stride(&self, axis: usize) -> usize {
        self.lengths[..axis].iter().product()
    }
}

/// What flows from a tensor into a state.
struct Inflow<'a> {
    transition: &'a Transition,
    source: Tensor,
}

struct Assembly<'a> {
    scheme: &'a Scheme,
    module: &'a Structure,
    resolution: &'a Resolution,
    /// By the block of the repair, and one order or two.
    fits: FxHashMap<(Option<usize>, usize), Arc<LaguerreFit>>,
    conversions: FxHashMap<(Option<usize>, usize, usize), Arc<DMatrix<f64>>>,
    /// The order of each state.
    orders: Vec<usize>,
    /// The rows of the auxiliary unknowns, in order.
    auxiliaries: Sparse,
    unknowns: usize,
}

/// Nothing if a repair cannot be expanded, or the budget is spent.
pub fn assemble(scheme: &Scheme, module: &Structure, resolution: &Resolution) -> Option<Equations> {
    let orders = scheme.states.iter().map(|state| resolution.order(state.weight, state.clocks.len())).collect();
    let (fits, conversions, auxiliaries) = Default::default();
    let mut assembly = Assembly { scheme, module, resolution, fits, conversions, orders, auxiliaries, unknowns: 0 };
    let mut by_backlog: Vec<usize> = (0..scheme.states.len()).collect();
    by_backlog.sort_by_key(|&state| scheme.states[state].backlog);
    let mut into: Vec<Vec<Inflow<'_>>> = scheme.states.iter().map(|_| Vec::new()).collect();
    let states: Vec<StateBlock> =
        by_backlog.iter().map(|&state| assembly.lay_out(state, &mut into)).collect::<Option<_>>()?;
    let (mut matrices, mut start, mut copied) = (<[Sparse; 2]>::default(), vec![0.0; assembly.unknowns], 0);
    for (&state, block) in by_backlog.iter().zip(&states) {
        let before = matrices[0].entries();
        assembly.write_rows(state, block.unknowns.start, &into[state], &mut matrices, &mut start)?;
        for row in copied..copied + block.auxiliaries.len() {
            assembly.auxiliaries.row(row).for_each(|(column, value)| matrices[0].push(column, value));
            matrices.iter_mut().for_each(Sparse::end_row);
        }
        copied += block.auxiliaries.len();
        resolution.spend(WORK_PER_ENTRY * (matrices[0].entries() - before))?;
    }
    let [inflows, tests] = matrices;
    let failed_at_start = scheme.start.iter().filter(|own| own.target.is_none()).map(|own| own.rate).sum::<f64>() + 0.0;
    let idle = scheme.states.iter().filter(|state| state.backlog == 0).count();
    Some(Equations { states, idle, inflows, tests, start, failed_at_start })
}

impl<'a> Assembly<'a> {
    fn fit(&mut self, block: Option<usize>, order: usize) -> Option<Arc<LaguerreFit>> {
        if !self.fits.contains_key(&(block, order)) {
            let shape = block.and_then(|block| self.module.blocks[block].component()?.repair.as_ref());
            self.fits.insert((block, order), self.resolution.fit(shape, order)?);
        }
        self.fits.get(&(block, order)).cloned()
    }

    /// The pole of one clock of a state, as a rate.
    fn pole(&mut self, state: usize, clock: usize) -> Option<f64> {
        let delay = self.scheme.states[state].clocks[clock];
        Some(self.fit(delay.block, self.orders[state])?.pole / delay.mean)
    }

    /// Places the unknowns of a state, and those through which it flows into others.
    fn lay_out(&mut self, state: usize, into: &mut [Vec<Inflow<'a>>]) -> Option<StateBlock> {
        let (own, order) = (&self.scheme.states[state], self.orders[state]);
        self.resolution.spend(order.checked_pow(own.clocks.len() as u32).filter(|&size| size < u32::MAX as usize)?)?;
        let tensor = Tensor { first: self.unknowns, lengths: vec![order; own.clocks.len()] };
        self.unknowns += tensor.size();
        // With one function its repairs are taken as exponential, perhaps at several levels alike. So all of its
        // probability is in doubt.
        let is_unresolved = order == 1 && !own.clocks.is_empty();
        let mut block = StateBlock {
            unknowns: tensor.first..self.unknowns,
            auxiliaries: self.unknowns..self.unknowns,
            decay: (0..own.clocks.len()).map(|clock| self.pole(state, clock)).sum::<Option<f64>>()?,
            is_down: own.is_down,
            failure_rate: 0.0,
            absorption_rate: 0.0,
            omitted_rate: own.omitted_rate + f64::from(is_unresolved) / self.scheme.longest_outage,
            scale: own.scale,
        };
        let mut known: Vec<((Option<usize>, usize), Tensor)> = Vec::new();
        for transition in &own.transitions {
            let fails = !own.is_down && transition.target.is_none_or(|target| self.scheme.states[target].is_down);
            if transition.cause == Cause::Rate {
                block.decay += transition.rate;
                block.failure_rate += if fails { transition.rate } else { 0.0 };
                block.absorption_rate += if transition.target.is_none() { transition.rate } else { 0.0 };
            } else if fails {
                return None;
            }
            let Some(target) = transition.target else { continue };
            let key = (transition.cause.expired(), self.orders[target]);
            if known.iter().all(|(other, _)| *other != key) {
                known.push((key, self.outflow(state, tensor.clone(), key)?));
            }
            let source = known.iter().find(|(other, _)| *other == key)?.1.clone();
            into[target].push(Inflow { transition, source });
        }
        block.auxiliaries.end = self.unknowns;
        Some(block)
    }

    /// The tensor of a state after one clock may have run out, with the others converted to an order.
    fn outflow(
        &mut self,
        state: usize,
        mut tensor: Tensor,
        (expired, order): (Option<usize>, usize),
    ) -> Option<Tensor> {
        let own = self.orders[state];
        if let Some(clock) = expired {
            let pole = self.pole(state, clock)?;
            tensor = self.applied(&tensor, clock, &DMatrix::from_fn(1, own, |_, degree| pole * exit_rate(degree)))?;
        }
        for clock in (0..tensor.lengths.len()).filter(|&clock| Some(clock) != expired && order != own) {
            let block = self.scheme.states[state].clocks[clock].block;
            let (from, to) = (self.fit(block, own)?, self.fit(block, order)?);
            let conversion = self.conversions.entry((block, own, order));
            let conversion = conversion.or_insert_with(|| Arc::new(from.conversion_to(&to))).clone();
            tensor = self.applied(&tensor, clock, &conversion)?;
        }
        Some(tensor)
    }

    /// New auxiliary unknowns, which are a matrix times one axis of a tensor.
    fn applied(&mut self, tensor: &Tensor, axis: usize, matrix: &DMatrix<f64>) -> Option<Tensor> {
        let (mut result, stride) = (Tensor { first: self.unknowns, ..tensor.clone() }, tensor.stride(axis));
        result.lengths[axis] = matrix.nrows();
        self.resolution.spend(result.size() * matrix.ncols())?;
        for place in 0..result.size() {
            let (inner, row, outer) =
                (place % stride, place / stride % matrix.nrows(), place / stride / matrix.nrows());
            let first = tensor.first + inner + outer * stride * matrix.ncols();
            (0..matrix.ncols())
                .for_each(|column| self.auxiliaries.push(first + column * stride, matrix[(row, column)]));
            self.auxiliaries.end_row();
        }
        self.unknowns += result.size();
        Some(result)
    }

    /// The rows of the unknowns of a state among the inflows and in a test, and their values at the start.
    fn write_rows(
        &mut self,
        state: usize,
        first: usize,
        into: &[Inflow<'_>],
        [rows, tests]: &mut [Sparse; 2],
        start: &mut [f64],
    ) -> Option<()> {
        let (clocks, order) = (&self.scheme.states[state].clocks, self.orders[state]);
        let fits: Vec<_> = clocks.iter().map(|delay| self.fit(delay.block, order)).collect::<Option<_>>()?;
        let tensor = Tensor { first, lengths: vec![order; clocks.len()] };
        let (mut degrees, strides): (Vec<usize>, Vec<usize>) =
            (0..clocks.len()).map(|axis| (0, tensor.stride(axis))).unzip();
        let chance: f64 = self.scheme.start.iter().filter(|own| own.target == Some(state)).map(|own| own.rate).sum();
        let is_tested = self.scheme.states[state].transitions.iter().any(|own| own.cause == Cause::Test);
        for place in 0..tensor.size() {
            degrees.iter_mut().zip(&strides).for_each(|(degree, stride)| *degree = place / stride % order);
            let begun = |axis: usize| fits[axis].coefficients[degrees[axis]];
            start[first + place] = chance * (0..clocks.len()).map(begun).product::<f64>();
            for Inflow { transition, source } in into {
                let (mut column, mut value) = (source.first, transition.rate);
                for (axis, continued) in transition.continued.iter().enumerate() {
                    match *continued {
                        Some(clock) => column += degrees[axis] * source.stride(clock),
                        None => value *= begun(axis),
                    }
                }
                if transition.cause == Cause::Test { &mut *tests } else { &mut *rows }.push(column, value);
            }
            if !is_tested {
                tests.push(first + place, 1.0);
            }
            for (axis, delay) in clocks.iter().enumerate() {
                let rate = -2.0 * fits[axis].pole / delay.mean;
                (1..order - degrees[axis]).for_each(|ahead| rows.push(first + place + ahead * strides[axis], rate));
            }
            rows.end_row();
            tests.end_row();
        }
        Some(())
    }
}
