//! Turns nodes, and functions of nodes, into the variables and tables of a network.
//!
//! An operation on two different variables becomes a new variable with a small table of its own. So a wide `any` or
//! `count` is a chain of small steps, and no table ever spans all its parents.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::evaluate::evaluation::{Attempt, Provenance, Stop};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::operations::combine;
use crate::evaluate::state::Draw;
use crate::evaluate::uncertainty::inputs::UncertainInputs;
use crate::ir::{ExprId, ExprKind, Node, NodeKind, Placed, TableRow, deeper, quantities};
use crate::numeric::{EPSILON, Estimate};
use crate::solve::bayes_net::{Factor, Failure, Network};
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};

/// A measure inside a network is solved for at most this many cases of the nodes that it uses.
const MAX_CASES: f64 = 1e5;
/// An operation whose table would have more entries than this is left out of the network, where that is possible.
const MAX_OPTIONAL_ENTRIES: f64 = 3e6;

/// A function of one variable: its value for each outcome. With no variable, it has one value.
#[derive(Clone)]
pub struct Term {
    pub variable: Option<usize>,
    pub values: Arc<[Estimate]>,
}

pub struct NetworkCompiler<'e, 'm> {
    evaluator: &'e mut Evaluator<'m>,
    pub network: Network,
    terms: FxHashMap<ExprId, Attempt<Term>>,
    /// The sum over the tables of their largest relative error. Each term of a probability has one entry of each.
    table_error: f64,
    pub provenance: Provenance,
}

/// The distinct variables of some terms, and a way through all combinations of their outcomes.
struct Cases {
    variables: Vec<usize>,
    strides: Vec<usize>,
    count: usize,
}

impl Cases {
    fn new(terms: &[Term], network: &Network, width: usize, span: Span) -> Attempt<Self> {
        let sizes = &network.sizes;
        let mut variables: Vec<usize> = terms.iter().filter_map(|term| term.variable).collect();
        variables.sort_unstable();
        variables.dedup();
        network
            .check_size(variables.iter().map(|&variable| sizes[variable] as f64).product::<f64>() * width as f64)
            .map_err(|limit| limit.or_at(span))?;
        let stride = |place: usize| variables[place..].iter().map(|&variable| sizes[variable]).product();
        Ok(Self { strides: (1..=variables.len()).map(stride).collect(), count: stride(0), variables })
    }

    fn value(&self, term: &Term, case: usize) -> Estimate {
        let place = term.variable.and_then(|variable| self.variables.binary_search(&variable).ok());
        term.values[place.map_or(0, |place| case / self.strides[place] % term.values.len())]
    }
}

impl<'e, 'm> NetworkCompiler<'e, 'm> {
    /// Starts a network that holds the evidence.
    pub fn new(evaluator: &'e mut Evaluator<'m>) -> Attempt<Self> {
        let (model, evidence) = (evaluator.model, evaluator.options.evidence);
        let mut compiler = Self {
            network: Network::new(&evaluator.settings),
            evaluator,
            terms: FxHashMap::default(),
            table_error: 0.0,
            provenance: Provenance::default(),
        };
        let likelihoods: Vec<Placed> =
            evidence.iter().flat_map(|&evidence| &model.evidence[evidence].likelihoods).copied().collect();
        for (term, likelihood) in
            compiler.terms_of(likelihoods.iter().map(|likelihood| likelihood.id))?.into_iter().zip(likelihoods)
        {
            compiler.note_errors(&term.values);
            let values =
                term.values.iter().map(|value| quantities::amount(value.value(), "likelihood", likelihood.span));
            compiler.network.evidence.push(Factor {
                variables: term.variable.into_iter().collect(),
                values: values.collect::<Result<_, _>>()?,
            });
        }
        Ok(compiler)
    }

    /// The relative error of any probability from the network as it stands.
    pub fn accuracy(&self) -> f64 {
        2.0 * self.table_error + EPSILON * (16.0 + 4.0 * self.network.sizes.iter().sum::<usize>() as f64)
    }

    pub fn explain(&self, failure: Failure, span: Span) -> Diagnostic {
        match (failure, self.evaluator.options.evidence) {
            (Failure::TooDense(limit), _) => limit.or_at(span),
            (Failure::ImpossibleEvidence, evidence) => {
                let span = evidence.map_or(span, |evidence| self.evaluator.model.evidence[evidence].span);
                Diagnostic::error(span, "this evidence is impossible")
                    .label("the network gives it a probability of zero")
            }
        }
    }

    /// All are tried even if one waits, so that their requests are met together.
    pub fn terms_of(&mut self, ids: impl IntoIterator<Item = ExprId>) -> Attempt<Vec<Term>> {
        ids.into_iter().map(|id| self.term(id)).collect::<Vec<_>>().into_iter().collect()
    }

    pub fn term(&mut self, id: ExprId) -> Attempt<Term> {
        let expression = &self.evaluator.model.expressions[id];
        if !expression.uses.uncertainty.node {
            return Ok(Term { variable: None, values: Arc::new([self.number(id)?]) });
        } else if let Some(known) = self.terms.get(&id) {
            return known.clone();
        }
        let term = deeper(|| match &expression.kind {
            ExprKind::Node(node) => self.node(node, expression.span),
            ExprKind::Measure(_) | ExprKind::Random { .. } => self.solved_by_case(id),
            _ => self.operation(id),
        });
        self.terms.entry(id).or_insert(term).clone()
    }

    fn number(&mut self, id: ExprId) -> Attempt<Estimate> {
        if let Some(constant) = self.evaluator.model.constant(id) {
            return Ok(constant);
        }
        let found = self.evaluator.value(id, None)?;
        self.provenance = self.provenance.and(found.provenance);
        Ok(found.estimate)
    }

    fn note_errors(&mut self, entries: &[Estimate]) {
        self.table_error += entries.iter().map(|entry| entry.relative_error()).fold(0.0, f64::max);
    }

    /// Whether it is an operation on nodes that has no term yet.
    pub fn is_open_operation(&self, id: ExprId) -> bool {
        let expression = &self.evaluator.model.expressions[id];
        matches!(expression.kind, ExprKind::Unary(..) | ExprKind::Binary(..) | ExprKind::Select { .. })
            && expression.uses.uncertainty.node
            && !self.terms.contains_key(&id)
    }

    /// Gives an operation its term, unless that needs a large table.
    pub fn add_if_small(&mut self, id: ExprId) -> Attempt<bool> {
        let expression = &self.evaluator.model.expressions[id];
        let variables: FxHashSet<usize> =
            self.terms_of(expression.kind.operands())?.iter().filter_map(|term| term.variable).collect();
        let count: f64 = variables.iter().map(|&variable| self.network.sizes[variable] as f64).product();
        let is_small = |width: usize| variables.len() <= 1 || count * width as f64 <= MAX_OPTIONAL_ENTRIES;
        if !is_small(2) {
            return Ok(false);
        }
        let (cases, values) = self.tabulate(id)?;
        if !is_small(values.iter().map(|value| value.value().to_bits()).collect::<FxHashSet<_>>().len()) {
            return Ok(false);
        }
        let term = self.function_of(&cases, values, expression.span)?;
        self.terms.insert(id, Ok(term));
        Ok(true)
    }

    fn operation(&mut self, id: ExprId) -> Attempt<Term> {
        let (cases, values) = self.tabulate(id)?;
        self.function_of(&cases, values, self.evaluator.model.expressions[id].span)
    }

    /// The value of an operation in each case of its operands.
    fn tabulate(&mut self, id: ExprId) -> Attempt<(Cases, Vec<Estimate>)> {
        let (model, span) = (self.evaluator.model, self.evaluator.model.expressions[id].span);
        let operands: Vec<ExprId> = model.expressions[id].kind.operands().collect();
        let terms = self.terms_of(operands.iter().copied())?;
        let cases = Cases::new(&terms, &self.network, 8, span)?;
        let value = |case: usize| {
            let operand = &mut |operand| {
                Ok(cases.value(&terms[operands.iter().position(|&own| own == operand).unwrap_or(0)], case))
            };
            // A case that is not a number is a mistake only if it can happen and is used.
            combine(model, id, operand).unwrap_or(Estimate::exact(f64::NAN))
        };
        let values = (0..cases.count).map(value).collect();
        Ok((cases, values))
    }

    fn solved_by_case(&mut self, id: ExprId) -> Attempt<Term> {
        let (span, parent) = (self.evaluator.model.expressions[id].span, self.evaluator.current);
        let node_functions =
            UncertainInputs::of(self.evaluator.model, self.evaluator.options.evidence, id).node_functions;
        let terms = self.terms_of(node_functions.iter().copied())?;
        let cases = Cases::new(&terms, &self.network, (self.network.max_entries / MAX_CASES) as usize, span)?;
        let mut values = Vec::new();
        for case in 0..cases.count {
            let (next, draws) = (self.evaluator.draws.len(), &mut self.evaluator.draws);
            let draw = *draws[parent].cases.entry((id, case)).or_insert(next);
            if draw == next {
                let outcomes = node_functions
                    .iter()
                    .zip(&terms)
                    .map(|(&function, term)| (function, cases.value(term, case)))
                    .collect();
                draws.push(Draw { outcomes, levels: draws[parent].levels.clone(), ..Draw::default() });
            }
            values.push(self.evaluator.in_draw(draw, |evaluator| evaluator.value(id, None)));
        }
        let found = values.into_iter().collect::<Attempt<Vec<_>>>()?;
        self.provenance = found.iter().fold(self.provenance, |provenance, found| provenance.and(found.provenance));
        self.function_of(&cases, found.into_iter().map(|found| found.estimate).collect(), span)
    }

    /// A term for a value in each case, with a new variable if the cases span several.
    fn function_of(&mut self, cases: &Cases, values: Vec<Estimate>, span: Span) -> Attempt<Term> {
        if cases.variables.len() <= 1 {
            return Ok(Term { variable: cases.variables.first().copied(), values: values.into() });
        }
        let (mut distinct, mut places) = (Vec::new(), FxHashMap::default());
        let mut place_of = |value: &Estimate| {
            *places.entry((value.value().to_bits(), value.is_solved())).or_insert_with(|| {
                distinct.push(*value);
                distinct.len() - 1
            })
        };
        let outcomes: Vec<usize> = values.iter().map(&mut place_of).collect();
        self.network.check_size((cases.count * distinct.len()) as f64).map_err(|limit| limit.or_at(span))?;
        let mut table = vec![0.0; cases.count * distinct.len()];
        outcomes.into_iter().enumerate().for_each(|(case, outcome)| table[case * distinct.len() + outcome] = 1.0);
        Ok(Term { variable: Some(self.network.add(&cases.variables, distinct.len(), table)), values: distinct.into() })
    }

    fn node(&mut self, node: &Node, span: Span) -> Attempt<Term> {
        let (parents, size, table) = match &node.kind {
            NodeKind::Chance(probability) => {
                let term = self.term(probability.id)?;
                for value in term.values.iter() {
                    quantities::probability(value.value(), probability.span)
                        .map_err(|mistake| mistake.label(format!("in the node `{}`", node.name)))?;
                }
                let chances = term.values.iter().map(|value| value.clamped(0.0, 1.0));
                let entries: Vec<Estimate> = chances.flat_map(|chance| [Estimate::ONE - chance, chance]).collect();
                self.note_errors(&entries);
                (term.variable.into_iter().collect(), 2, entries.into_iter().map(Estimate::value).collect())
            }
            NodeKind::Table { parents, rows } => self.table(&node.name, parents, rows, span)?,
        };
        let variable = Some(self.network.add(&parents, size, table));
        Ok(Term { variable, values: (0..size).map(|outcome| Estimate::exact(outcome as f64)).collect() })
    }

    fn table(
        &mut self,
        name: &str,
        parents: &[(String, ExprId)],
        rows: &[TableRow],
        span: Span,
    ) -> Attempt<(Vec<usize>, usize, Vec<f64>)> {
        let size = rows[0].probabilities.len();
        let terms = self.terms_of(parents.iter().map(|&(_, parent)| parent));
        let entries: Vec<Attempt<Estimate>> =
            rows.iter().flat_map(|row| &row.probabilities).map(|&entry| self.number(entry)).collect();
        let (terms, entries) = (terms?, entries.into_iter().collect::<Attempt<Vec<_>>>()?);
        self.note_errors(&entries);
        let cases = Cases::new(&terms, &self.network, size, span)?;
        let mut table = vec![f64::NAN; cases.count * size];
        // The first matching row wins, so the rows are written last to first.
        for (row, entries) in rows.iter().zip(entries.chunks(size)).rev() {
            let mut chances: Vec<f64> = entries.iter().map(|entry| entry.value()).collect();
            quantities::normalise(&mut chances, row.span)
                .map_err(|mistake| mistake.label(format!("in the node `{name}`")))?;
            for case in self.matching_cases(&cases, &terms, row)? {
                table[case * size..][..size].copy_from_slice(&chances);
            }
        }
        if let Some(case) = table.iter().position(|entry| entry.is_nan()).map(|entry| entry / size) {
            let values = parents
                .iter()
                .zip(&terms)
                .map(|((parent, _), term)| format!("{parent} = {}", rounded(cases.value(term, case).value())));
            return Err(Stop::Failed(Diagnostic::error(
                span,
                format!("`{name}` has no row for `{}`", values.collect::<Vec<_>>().join(", ")),
            )));
        }
        Ok((cases.variables, size, table))
    }

    fn matching_cases(&mut self, cases: &Cases, terms: &[Term], row: &TableRow) -> Attempt<Vec<usize>> {
        let keys =
            row.keys.iter().map(|key| key.map(|key| self.number(key)).transpose()).collect::<Attempt<Vec<_>>>()?;
        let matches = |variable: Option<usize>, outcome: usize| {
            let mut own = terms.iter().zip(&keys).filter(|(term, _)| term.variable == variable);
            own.all(|(term, key)| key.is_none_or(|key| key.value() == term.values[outcome].value()))
        };
        let mut found = if matches(None, 0) { vec![0] } else { Vec::new() };
        for (&variable, stride) in cases.variables.iter().zip(&cases.strides) {
            let outcomes: Vec<usize> =
                (0..self.network.sizes[variable]).filter(|&outcome| matches(Some(variable), outcome)).collect();
            found = found.iter().flat_map(|case| outcomes.iter().map(move |outcome| case + outcome * stride)).collect();
        }
        Ok(found)
    }
}
