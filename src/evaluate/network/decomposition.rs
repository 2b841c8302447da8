//! Functions of nodes that have too many values to be one variable, such as a long sum, are drawn in pieces.

use rustc_hash::FxHashMap;

use super::compile::{NetworkCompiler, Term};
use crate::evaluate::evaluation::Attempt;
use crate::evaluate::operations::combine;
use crate::ir::{ExprId, Model, deeper};
use crate::numeric::Estimate;

/// Some functions of nodes, as terms of a network and the operations that join them.
#[derive(Default)]
pub struct Decomposition {
    pub terms: Vec<Term>,
    /// Each comes after its operands.
    joins: Vec<ExprId>,
    /// Where each value is kept: those of the terms first, and then those of the joins.
    places: FxHashMap<ExprId, usize>,
    node_functions: Vec<ExprId>,
}

impl Decomposition {
    pub fn of(compiler: &mut NetworkCompiler<'_, '_>, model: &Model, node_functions: &[ExprId]) -> Attempt<Self> {
        let mut decomposer = Decomposer { compiler, model, is_whole: FxHashMap::default(), joins: Vec::new() };
        decomposer.are_whole(node_functions.iter().copied())?;
        let Decomposer { compiler, is_whole, joins, .. } = decomposer;
        let mut decomposition = Self { node_functions: node_functions.to_vec(), ..Self::default() };
        let operands = joins.iter().flat_map(|&join| model.expressions[join].kind.operands());
        for id in node_functions.iter().copied().chain(operands).filter(|id| matches!(is_whole[id], Ok(true))) {
            if *decomposition.places.entry(id).or_insert(decomposition.terms.len()) == decomposition.terms.len() {
                decomposition.terms.push(compiler.term(id)?);
            }
        }
        decomposition.places.extend(joins.iter().copied().zip(decomposition.terms.len()..));
        Ok(Self { joins, ..decomposition })
    }

    /// The values of the functions, from those of the terms.
    pub fn joined(&self, model: &Model, mut values: Vec<Estimate>) -> Vec<Estimate> {
        for &join in &self.joins {
            let value = combine(model, join, &mut |operand| Ok(values[self.places[&operand]]));
            values.push(value.unwrap_or(Estimate::exact(f64::NAN)));
        }
        self.node_functions.iter().map(|function| values[self.places[function]]).collect()
    }
}

struct Decomposer<'a, 'e, 'm> {
    compiler: &'a mut NetworkCompiler<'e, 'm>,
    model: &'a Model,
    is_whole: FxHashMap<ExprId, Attempt<bool>>,
    joins: Vec<ExprId>,
}

impl Decomposer<'_, '_, '_> {
    /// All are tried even if one waits, so that their requests are met together.
    fn are_whole(&mut self, ids: impl Iterator<Item = ExprId>) -> Attempt<bool> {
        let each: Vec<Attempt<bool>> = ids.map(|id| deeper(|| self.decompose(id))).collect();
        each.into_iter().try_fold(true, |so_far, is_whole| Ok(so_far & is_whole?))
    }

    fn decompose(&mut self, id: ExprId) -> Attempt<bool> {
        if let Some(known) = self.is_whole.get(&id) {
            return known.clone();
        }
        let is_whole = match self.compiler.is_open_operation(id) {
            true => self
                .are_whole(self.model.expressions[id].kind.operands())
                .and_then(|are_whole| Ok(are_whole && self.compiler.add_if_small(id)?)),
            false => self.compiler.term(id).map(|_| true),
        };
        self.joins.extend(matches!(is_whole, Ok(false)).then_some(id));
        self.is_whole.entry(id).or_insert(is_whole).clone()
    }
}
